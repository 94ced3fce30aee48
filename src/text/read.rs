//! Reading a file without trusting its size.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::{DecodeError, decode};

/// The message leaves out the file's name and the line, for the caller to put in front.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("{0}")]
    Io(io::Error),
    #[error("the file is larger than {max_bytes} bytes")]
    TooLarge { max_bytes: u64 },
    #[error(transparent)]
    Decode(#[from] DecodeError),
}

/// Reads a text file and [`decode`]s it.
pub fn read(path: &Path, max_bytes: u64) -> Result<String, ReadError> {
    match String::from_utf8(read_bytes(path, max_bytes)?) {
        // Most files need no change, and a routes file is too large to copy for nothing.
        Ok(text) if !text.starts_with('\u{feff}') && !text.contains('\r') && !text.contains('\0') => Ok(text),
        outcome => Ok(decode(&outcome.map_or_else(|error| error.into_bytes(), String::into_bytes))?),
    }
}

pub fn read_bytes(path: &Path, max_bytes: u64) -> Result<Vec<u8>, ReadError> {
    let file = File::open(path).map_err(ReadError::Io)?;
    if file.metadata().is_ok_and(|file| file.is_file() && file.len() > max_bytes) {
        return Err(ReadError::TooLarge { max_bytes });
    }
    // Pipes and devices report no size, so the read is bounded too.
    let mut bytes = Vec::new();
    file.take(max_bytes.saturating_add(1)).read_to_end(&mut bytes).map_err(ReadError::Io)?;
    if bytes.len() as u64 > max_bytes {
        return Err(ReadError::TooLarge { max_bytes });
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_is_exact() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "12345").unwrap();
        assert_eq!(read(file.path(), 5).unwrap(), "12345");
        assert!(matches!(read(file.path(), 4), Err(ReadError::TooLarge { max_bytes: 4 })));
    }

    #[test]
    fn an_endless_file_is_refused() {
        assert!(matches!(read(Path::new("/dev/zero"), 100), Err(ReadError::TooLarge { .. })));
    }
}
