use super::run;
use super::seeds::FOLDER;
use std::fs;

fn names_in(folder: &str) -> Vec<String> {
    let entries = fs::read_dir(format!("{FOLDER}/{folder}")).unwrap().map(Result::unwrap);
    entries.map(|entry| entry.file_name().into_string().unwrap()).collect()
}

#[test]
fn every_input_that_once_failed_passes() {
    let mut replayed = 0;
    for target in names_in("").iter().filter(|name| !name.contains("seeds")) {
        for name in names_in(target) {
            println!("{target}/{name}");
            run(target, &fs::read(format!("{FOLDER}/{target}/{name}")).unwrap());
            replayed += 1;
        }
    }
    assert!(replayed > 0);
}
