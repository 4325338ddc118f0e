//! What the layers under a volume have to tell the user.

/// No more clauses of each sort are kept, however many members and layers have something to say.
const MOST_KEPT: usize = 64;

/// Clauses about a device, already escaped.
#[derive(Clone, Debug, Default)]
pub struct Remarks {
    /// What is worth knowing, and harms no file: a member is missing, but parity covers it.
    pub notes: Vec<String>,
    /// Damage. Any of it makes a command exit with 1.
    pub problems: Vec<String>,
}

impl Remarks {
    pub fn note(&mut self, clause: impl Into<String>) {
        add_once(&mut self.notes, clause.into());
    }

    pub fn problem(&mut self, clause: impl Into<String>) {
        add_once(&mut self.problems, clause.into());
    }

    pub fn absorb(&mut self, other: &Remarks) {
        self.absorb_as("", other);
    }

    /// Adds the clauses of `other`, each after `prefix`.
    pub fn absorb_as(&mut self, prefix: &str, other: &Remarks) {
        for note in &other.notes {
            self.note(format!("{prefix}{note}"));
        }
        for problem in &other.problems {
            self.problem(format!("{prefix}{problem}"));
        }
    }
}

fn add_once(clauses: &mut Vec<String>, clause: String) {
    if clauses.len() < MOST_KEPT && !clauses.contains(&clause) {
        clauses.push(clause);
    }
}
