//! The one fuzzer. The variable `FUZZ_TARGET` says which target it runs.
#![no_main]

use std::sync::LazyLock;

static TARGET: LazyLock<String> = LazyLock::new(|| {
    std::env::var("FUZZ_TARGET").expect("FUZZ_TARGET names the target; fuzz/run.sh sets it")
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| inodium::fuzzing::run(&TARGET, input));
