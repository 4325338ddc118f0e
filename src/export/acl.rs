//! POSIX access control lists, in the form of Linux's attributes (`linux/posix_acl_xattr.h`).

/// The attribute that says who may use a file.
pub const ACCESS: &[u8] = b"system.posix_acl_access";
/// The attribute that a directory hands down to new files.
pub const DEFAULT: &[u8] = b"system.posix_acl_default";

const VERSION: [u8; 4] = 2u32.to_le_bytes();
const ENTRY_LEN: usize = 8;

pub struct Acl(Vec<Entry>);

struct Entry {
    subject: Subject,
    /// Read, write and execute, as in a mode.
    permissions: u16,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Subject {
    Owner,
    User(u32),
    OwningGroup,
    Group(u32),
    Mask,
    Others,
}

impl Acl {
    /// `None` if `value` is no well-formed list.
    pub fn parse(value: &[u8]) -> Option<Self> {
        let (entries, rest) = value.strip_prefix(&VERSION)?.as_chunks::<ENTRY_LEN>();
        let entries: Vec<_> = entries.iter().map(Entry::parse).collect::<Option<_>>()?;
        let has = |subject| entries.iter().any(|entry| entry.subject == subject);
        let is_whole = rest.is_empty()
            && has(Subject::Owner)
            && has(Subject::OwningGroup)
            && has(Subject::Others);
        is_whole.then_some(Self(entries))
    }

    /// What the file's own group may do, before the mask applies.
    pub fn group_permissions(&self) -> u16 {
        self.0
            .iter()
            .find(|entry| entry.subject == Subject::OwningGroup)
            .map_or(0, |entry| entry.permissions)
    }

    /// The short text form of acl(5), with numbers for users and groups.
    pub fn to_text(&self) -> String {
        let entries: Vec<_> = self.0.iter().map(Entry::to_text).collect();
        entries.join(",")
    }
}

impl Entry {
    fn parse(bytes: &[u8; ENTRY_LEN]) -> Option<Self> {
        let tag = u16::from_le_bytes([bytes[0], bytes[1]]);
        let permissions = u16::from_le_bytes([bytes[2], bytes[3]]);
        let id = u32::from_le_bytes([bytes[4], bytes[5], bytes[6], bytes[7]]);
        let subject = match tag {
            0x01 => Subject::Owner,
            0x02 => Subject::User(id),
            0x04 => Subject::OwningGroup,
            0x08 => Subject::Group(id),
            0x10 => Subject::Mask,
            0x20 => Subject::Others,
            _ => return None,
        };
        (permissions <= 0o7).then_some(Self {
            subject,
            permissions,
        })
    }

    fn to_text(&self) -> String {
        let subject = match self.subject {
            Subject::Owner => "user:".into(),
            Subject::User(id) => format!("user:{id}"),
            Subject::OwningGroup => "group:".into(),
            Subject::Group(id) => format!("group:{id}"),
            Subject::Mask => "mask:".into(),
            Subject::Others => "other:".into(),
        };
        let letter = |bit: u16, letter| {
            if self.permissions & bit == 0 {
                '-'
            } else {
                letter
            }
        };
        format!(
            "{subject}:{}{}{}",
            letter(4, 'r'),
            letter(2, 'w'),
            letter(1, 'x')
        )
    }
}
