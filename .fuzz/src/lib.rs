//! Makes a libFuzzer target of each check that the seeded tests run.

#[path = "../../tests/parsers/checks/mod.rs"]
pub mod checks;

use std::path::PathBuf;
use std::{env, fs};

#[macro_export]
macro_rules! target {
    ($parser:ident) => {
        libfuzzer_sys::fuzz_target!(init: $crate::seed($crate::checks::$parser::samples()), |bytes: &[u8]| {
            $crate::checks::$parser::check(bytes);
        });
    };
}

/// Puts the samples in the corpus that `fuzz/run` names, before libFuzzer reads it.
pub fn seed(samples: Vec<Vec<u8>>) {
    let Some(corpus) = env::var_os("FUZZ_CORPUS").map(PathBuf::from) else { return };
    for (number, sample) in samples.iter().enumerate() {
        fs::write(corpus.join(format!("sample-{number}")), sample).expect("the corpus can be written");
    }
}
