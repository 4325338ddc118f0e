#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| inodium::fuzzing::run("cfs", input));
