//! Where the rows of a run go.

use crate::engine::Results;
use crate::support::error::Result;
use crate::table::{Block, Encoder, Rows, Tally};

/// Any thread may prepare a piece, which is the costly part. Pieces are then accepted one at a time, in order.
pub trait Sink: Send {
    /// What preparing needs to know.
    type Form: Sync;
    type Piece: Default + Send;

    /// Replaces the contents of `piece`.
    fn prepare(form: &Self::Form, rows: &Rows, piece: &mut Self::Piece);

    /// `tally` counts everything up to the end of this piece.
    fn accept(&mut self, piece: &Self::Piece, tally: &Tally) -> Result<()>;
}

pub type Write<'a> = &'a mut (dyn FnMut(&[u8], &Tally) -> Result<()> + Send);

/// A file or a stream.
pub struct Bytes<'a>(pub Write<'a>);

impl Sink for Bytes<'_> {
    type Form = Encoder;
    type Piece = Vec<u8>;

    fn prepare(encoder: &Encoder, rows: &Rows, bytes: &mut Vec<u8>) {
        encoder.encode(rows, bytes);
    }

    fn accept(&mut self, bytes: &Vec<u8>, tally: &Tally) -> Result<()> {
        self.0(bytes, tally)
    }
}

impl Sink for Results {
    type Form = ();
    type Piece = Block;

    fn prepare((): &(), rows: &Rows, block: &mut Block) {
        rows.copy_to(block);
    }

    fn accept(&mut self, block: &Block, _: &Tally) -> Result<()> {
        self.append((0..block.values.count()).map(|column| block.values.column(column)), &block.statuses)
    }
}
