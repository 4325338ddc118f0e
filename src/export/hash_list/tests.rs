//! Each form of list gives exactly its hashes, and never a file's name that looks like one.

use super::*;

const MD5: &str = "900150983cd24fb0d6963f7d28e17f72";
const SHA1: &str = "a9993e364706816aba3e25717850c26c9cd0d89d";
/// A file's name in a cache.
const NAME: &str = "0123456789abcdef0123456789abcdef";

fn read(list: &str) -> Result<(Vec<String>, Vec<u64>)> {
    let list = list
        .replace("$MD5", MD5)
        .replace("$SHA1", SHA1)
        .replace("$NAME", NAME);
    let mut set = HashList::default();
    let skipped = set.read(list.as_bytes(), "list")?;
    let md5 = set.md5.iter().map(|hash| text::hex(hash));
    let sha1 = set.sha1.iter().map(|hash| text::hex(hash));
    Ok((md5.chain(sha1).collect(), skipped))
}

#[test]
fn every_form_gives_its_hash() {
    for list in [
        "$MD5",
        "# known good\n\n  0x$MD5 \r\n",
        "900150983CD24FB0D6963F7D28E17F72",
        "$MD5  $NAME",
        "$MD5 *$SHA1",
        "\\$MD5  line\\nbreak (1) = x",
        "MD5 ($NAME) = $MD5",
        "MD5($NAME)= $MD5",
        "md5:$MD5",
        "%%%% HASHDEEP-1.0\n%%%% size,md5,filename\n## Invoked from: /\n3,$MD5,$SHA1,b",
        "name;MD5 hash\n$NAME;$MD5\n;\n",
        "\"Name\",\"Hash\"\n\"a,\"\"b\",\"$MD5\"",
        "name,md5\na,b,$MD5",
        "name,md5\n#1.txt,=\"$MD5\"",
        "md5\n$MD5",
        "a.txt\t$MD5\t3",
        "{\"path\":\"$NAME\",\"md5\":\"$MD5\",\"as_read\":{\"sha1\":\"$SHA1\"}}",
    ] {
        assert_eq!(read(list).unwrap(), (vec![MD5.into()], vec![]), "{list}");
    }
}

#[test]
fn a_line_may_have_several_hashes() {
    for list in [
        "\"SHA-1\",\"MD5\",\"CRC32\",\"FileName\"\n\"$SHA1\",\"$MD5\",\"352441C2\",\"$NAME\"",
        "$SHA1,$MD5,$NAME",
        "$MD5 $SHA1",
    ] {
        assert_eq!(read(list).unwrap().0, [MD5, SHA1], "{list}");
    }
}

#[test]
fn lines_without_a_hash_are_counted() {
    let list = "Case 17\npath,md5,md5_as_read\na,$MD5,\nb,,$NAME\n";
    assert_eq!(read(list).unwrap(), (vec![MD5.into()], vec![1, 4]));
}

#[test]
fn a_damaged_hash_stops_the_reading() {
    for (list, why) in [
        (
            "$MD5\n900150983cd24fb0d6963f7d28e17f7  $NAME",
            "line 2 has `9001",
        ),
        ("9O0150983cd24fb0d6963f7d28e17f72", "not 32, 40 or 64"),
        ("$MD5$MD5$MD5$MD5  sha512.txt", "line 1"),
        ("name,md5\na,9.0015E+31", "spreadsheet"),
        ("name,md5\n", "it has no hash"),
    ] {
        let error = read(list).unwrap_err().to_string();
        assert!(error.contains(why), "{error}");
    }
}
