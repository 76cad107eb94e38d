//! Where the rows of a run go.

use crate::engine::Results;
use crate::support::error::Result;
use crate::table::{Block, Encoder, Rows, TableFile, Tally};

/// Any thread may prepare a piece, which is the costly part. Pieces are then accepted one at a time, in order.
pub trait Sink: Send {
    /// What preparing needs to know.
    type Form: Sync;
    type Piece: Default + Send;
    /// Whether rows can be taken back.
    const CAN_RESTART: bool;

    /// Replaces the contents of `piece`.
    fn prepare(form: &Self::Form, rows: &Rows, piece: &mut Self::Piece);

    /// `tally` counts everything up to the end of this piece.
    fn accept(&mut self, piece: &Self::Piece, tally: &Tally) -> Result<()>;

    /// Forgets every row, if it can, for the CPU to compute them all.
    fn restart(&mut self) -> Result<()>;
}

pub struct Stream<'a>(pub &'a mut (dyn FnMut(&[u8]) -> Result<()> + Send));

impl Sink for Stream<'_> {
    type Form = Encoder;
    type Piece = Vec<u8>;
    const CAN_RESTART: bool = false;

    fn prepare(encoder: &Encoder, rows: &Rows, bytes: &mut Vec<u8>) {
        encoder.encode(rows, bytes);
    }

    fn accept(&mut self, bytes: &Vec<u8>, _: &Tally) -> Result<()> {
        self.0(bytes)
    }

    fn restart(&mut self) -> Result<()> {
        unreachable!("what has been printed cannot be taken back")
    }
}

impl Sink for TableFile {
    type Form = Encoder;
    type Piece = Vec<u8>;
    const CAN_RESTART: bool = true;

    fn prepare(encoder: &Encoder, rows: &Rows, bytes: &mut Vec<u8>) {
        encoder.encode(rows, bytes);
    }

    fn accept(&mut self, bytes: &Vec<u8>, tally: &Tally) -> Result<()> {
        self.append(bytes, tally)
    }

    fn restart(&mut self) -> Result<()> {
        self.restart_on_cpu()
    }
}

impl Sink for Results {
    type Form = ();
    type Piece = Block;
    const CAN_RESTART: bool = true;

    fn prepare((): &(), rows: &Rows, block: &mut Block) {
        rows.copy_to(block);
    }

    fn accept(&mut self, block: &Block, _: &Tally) -> Result<()> {
        self.append((0..block.values.count()).map(|column| block.values.column(column)), &block.statuses)
    }

    fn restart(&mut self) -> Result<()> {
        self.clear();
        Ok(())
    }
}
