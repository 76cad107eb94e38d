//! Writes files so that no error goes unheard, and no half-written file takes a good one's name.
//!
//! On NFS, or under a quota, `write` can succeed and the data still be lost. Only `fsync` or `close` says so, and
//! dropping a [`File`] ignores what `close` says.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::support::error::{Error, Result};

/// What took longer than this to make is worth waiting for the disk.
const COSTLY: Duration = Duration::from_secs(3);
/// Virus scanners and indexers on Windows hold a new file for a moment, so a rename is tried again after these pauses.
const RENAME_PAUSES: [Duration; 3] = [Duration::from_millis(20), Duration::from_millis(200), Duration::from_secs(1)];

/// How far a file must have got before it counts as written.
#[derive(Clone, Copy, PartialEq)]
pub enum Durability {
    /// The file system has accepted it. That is quick, and enough for what is cheap to make again.
    Accepted,
    /// It would survive a power cut.
    Synced,
}

impl Durability {
    /// For work that began at `started`.
    pub fn of_work(started: Instant) -> Self {
        if started.elapsed() > COSTLY { Self::Synced } else { Self::Accepted }
    }

    /// For a file that is to take this name. One that replaces another is synced, or a power cut could take both.
    pub fn taking(self, name: &Path) -> Self {
        if name.exists() { Self::Synced } else { self }
    }
}

/// Hears any error in what has been written through `file`, which stays open, locked and in its place.
pub fn confirm(file: &mut File, durability: Durability) -> io::Result<()> {
    let twin = file.try_clone()?;
    let written = std::mem::replace(file, twin);
    if durability == Durability::Synced {
        sync(&written)?;
    }
    close(written)
}

fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        // Some network and FUSE file systems cannot sync at all, and there a run must still work.
        Err(cause) if matches!(cause.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput) => Ok(()),
        outcome => outcome,
    }
}

#[cfg(unix)]
fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}

/// Closing reports no delayed error here, and only flushing does.
#[cfg(not(unix))]
fn close(file: File) -> io::Result<()> {
    sync(&file)
}

/// Gives a confirmed file its name.
pub fn rename(from: &Path, to: &Path, durability: Durability) -> io::Result<()> {
    let mut outcome = fs::rename(from, to);
    for pause in RENAME_PAUSES {
        if outcome.as_ref().is_err_and(|cause| cause.kind() == io::ErrorKind::PermissionDenied) {
            std::thread::sleep(pause);
            outcome = fs::rename(from, to);
        }
    }
    if outcome.is_ok() && durability == Durability::Synced {
        // Not every system can sync a folder. Without it a power cut can undo the rename, but damages nothing.
        let _ = File::open(folder_of(to)).and_then(|folder| folder.sync_all());
    }
    outcome
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The one name of a file, if it exists.
pub fn canonical(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

/// `path` with more added to its name.
pub fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub fn check_folder(path: &Path) -> Result<()> {
    let folder = folder_of(path);
    if folder.exists() {
        return Ok(());
    }
    Err(Error::unwritable(path, io::Error::other(format!("the folder {} does not exist", folder.display()))))
}

/// Opens the file that is to become `target`, unless another run has it.
pub fn lock(path: &Path, target: &Path) -> Result<File> {
    let failed = |cause| Error::unwritable(target, cause);
    let busy = || Error::machine(format!("another run is writing {}", target.display()));
    check_folder(target)?;
    let file = File::options().read(true).write(true).create(true).truncate(false).open(path).map_err(failed)?;
    // Some cluster file systems have no locks at all, and there the run must still work.
    if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
        return Err(busy());
    }
    // Between opening and locking, its owner may have finished and given it the target's name.
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        if fs::metadata(path).map(|now| now.ino()).ok() != Some(file.metadata().map_err(failed)?.ino()) {
            return Err(busy());
        }
    }
    Ok(file)
}

/// Writes a file under a temporary name, which it exchanges for its own only if all went well.
pub fn write_whole<T>(path: &Path, write: impl FnOnce(&mut File) -> Result<T>) -> Result<T> {
    let temporary = beside(path, ".tmp");
    let failed = |cause| Error::unwritable(path, cause);
    let mut file = lock(&temporary, path)?;
    let started = Instant::now();
    let attempt = || {
        file.set_len(0).map_err(failed)?;
        let value = write(&mut file)?;
        let durability = Durability::of_work(started).taking(path);
        confirm(&mut file, durability).map_err(failed)?;
        rename(&temporary, path, durability).map_err(failed)?;
        Ok(value)
    };
    attempt().inspect_err(|_| _ = fs::remove_file(&temporary))
}

pub fn write_bytes(path: &Path, bytes: &[u8]) -> Result<()> {
    write_whole(path, |file| file.write_all(bytes).map_err(|cause| Error::unwritable(path, cause)))
}

/// Creates a file, and confirms it.
pub fn create(path: &Path, bytes: &[u8], durability: Durability) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(bytes)?;
    confirm(&mut file, durability)
}

/// Lends standard output to `write`. If that leads to a file, its late errors are heard too.
pub fn to_standard_output<T>(
    write: impl FnOnce(&mut (dyn FnMut(&[u8]) -> Result<()> + Send)) -> Result<T>,
) -> Result<T> {
    let failed = |cause| Error::unwritable(Path::new("standard output"), cause);
    let Some(mut file) = redirected_output() else {
        let mut out = io::stdout();
        return write(&mut |bytes| out.write_all(bytes).and_then(|()| out.flush()).map_err(failed));
    };
    let value = write(&mut |bytes| file.write_all(bytes).map_err(failed))?;
    close(file).map_err(failed)?;
    Ok(value)
}

fn redirected_output() -> Option<File> {
    #[cfg(unix)]
    let handle = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned();
    #[cfg(windows)]
    let handle = std::os::windows::io::AsHandle::as_handle(&io::stdout()).try_clone_to_owned();
    let mut file = File::from(handle.ok()?);
    // On Windows a pipe can pass for a file, but has no position.
    (file.metadata().ok()?.is_file() && io::Seek::stream_position(&mut file).is_ok()).then_some(file)
}
