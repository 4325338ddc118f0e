//! Opens the images of `tests/stacks`, and knows what their files hold.

use crate::common::{Run, Scratch};
use crate::forge::member;

/// A folder with the members of one image, as `0.img`, `1.img` and so on, and the file `key`.
pub struct Stack {
    pub scratch: Scratch,
    pub name: &'static str,
    pub count: usize,
}

impl std::ops::Deref for Stack {
    type Target = Scratch;

    fn deref(&self) -> &Scratch {
        &self.scratch
    }
}

impl Stack {
    pub fn new(name: &'static str) -> Self {
        let scratch = Scratch::new();
        scratch.write("key", "open sesame");
        let members: Vec<_> = (0..).map_while(|number| member(name, number)).collect();
        assert!(!members.is_empty(), "there is no image {name}");
        for (number, bytes) in members.iter().enumerate() {
            scratch.write(&format!("{number}.img"), bytes);
        }
        Self {
            scratch,
            name,
            count: members.len(),
        }
    }

    /// The words that name all members but those in `missing`, the last one first.
    pub fn without(&self, missing: &[usize]) -> String {
        let present = (0..self.count).rev().filter(|it| !missing.contains(it));
        let names: Vec<_> = present.map(|number| format!("{number}.img")).collect();
        names.join(" --with ")
    }

    pub fn all(&self) -> String {
        self.without(&[])
    }

    pub fn edit(&self, number: usize, change: impl FnOnce(&mut Vec<u8>)) {
        let name = format!("{number}.img");
        let mut bytes = self.read(&name);
        change(&mut bytes);
        self.write(&name, bytes);
    }

    /// Runs `extract` with `words` into a new folder `out`.
    pub fn extract(&self, words: &str) -> Run {
        let _ = std::fs::remove_dir_all(self.path("out"));
        self.run(&format!("extract {words} -o out --json"))
    }

    /// Asserts that `extract` with `words` gives `WORD.txt` as complete, with its true bytes.
    #[track_caller]
    pub fn gives(&self, words: &str, word: &str, line_count: usize) -> Run {
        let run = self.extract(words);
        let context = format!("{} with {words}: {}{}", self.name, run.stdout, run.stderr);
        assert!(run.code < 2, "{context}");
        assert_eq!(status(&run, word), "complete", "{context}");
        assert!(self.extracted(word) == lines(word, line_count), "{context}");
        run
    }

    /// Asserts that `extract` with `words` gives `before.txt` as uncertain, for this reason.
    #[track_caller]
    pub fn doubts(&self, words: &str, reason: &str) -> Run {
        let run = self.extract(words).exits(1);
        assert_eq!(status(&run, "before"), "uncertain", "{}", run.stdout);
        let row = run.row("/before.txt").to_string();
        assert!(row.contains(reason), "{row}");
        run
    }

    pub fn extracted(&self, word: &str) -> Vec<u8> {
        self.read(&format!("out/{word}.txt"))
    }

    /// Asserts that `before.txt` came out as partial, with each line either right or zeros. Gives
    /// the number of lines that are zeros.
    #[track_caller]
    pub fn count_lost_lines(&self, run: &Run) -> usize {
        assert_eq!(status(run, "before"), "partial", "{}", run.stdout);
        let found = self.extracted("before");
        let truth = lines("before", found.len() / 512);
        let pairs = found.chunks(512).zip(truth.chunks(512));
        let wrong: Vec<_> = pairs.filter(|(found, right)| found != right).collect();
        assert!(wrong.iter().all(|(found, _)| *found == [0; 512]));
        wrong.len()
    }
}

/// What `tests/stacks/guest.sh` wrote to `WORD.txt`.
pub fn lines(word: &str, count: usize) -> Vec<u8> {
    let line = |number| format!("{:511}\n", format!("{word} {number}"));
    (0..count).map(line).collect::<String>().into_bytes()
}

#[track_caller]
pub fn status(run: &Run, word: &str) -> String {
    let row = run.row(&format!("/{word}.txt"));
    row["status"].as_str().unwrap().into()
}

/// Where in a member the line of `before.txt` with this number is, if it is there.
pub fn place_of_line(member: &[u8], number: usize) -> Option<usize> {
    let start = format!("before {number} ");
    let sector = (member.chunks(512)).position(|sector| sector.starts_with(start.as_bytes()));
    sector.map(|sector| sector * 512)
}

/// A ddrescue map of a file of `len` bytes, in which only the sector at `bad` was not rescued.
pub fn map_without(bad: usize, len: usize) -> String {
    let after = bad + 512;
    format!(
        "0 + 1\n0 {bad:#x} +\n{bad:#x} 0x200 -\n{after:#x} {:#x} +\n",
        len - after
    )
}
