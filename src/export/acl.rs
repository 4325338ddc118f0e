//! POSIX access control lists, as Linux keeps them in extended attributes.
//!
//! A value is a version, and then entries of a 16-bit tag, 16 bits of permissions and a 32-bit id,
//! all little-endian. See the kernel's include/uapi/linux/posix_acl_xattr.h.

/// The attribute that says who may use a file.
pub const ACCESS: &[u8] = b"system.posix_acl_access";
/// The attribute that a directory hands down to new files.
pub const DEFAULT: &[u8] = b"system.posix_acl_default";

const VERSION: [u8; 4] = 2u32.to_le_bytes();
const ENTRY_LEN: usize = 8;

// The tags and permissions, from the kernel's include/uapi/linux/posix_acl.h.
const ACL_USER_OBJ: u16 = 0x01;
const ACL_USER: u16 = 0x02;
const ACL_GROUP_OBJ: u16 = 0x04;
const ACL_GROUP: u16 = 0x08;
const ACL_MASK: u16 = 0x10;
const ACL_OTHER: u16 = 0x20;
const ACL_READ: u16 = 4;
const ACL_WRITE: u16 = 2;
const ACL_EXECUTE: u16 = 1;

/// A well-formed list.
pub struct Acl(Vec<AclEntry>);

struct AclEntry {
    subject: Subject,
    /// Read, write and execute, as in a mode.
    permissions: u16,
}

/// Whom an entry is about.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Subject {
    Owner,
    User(u32),
    OwningGroup,
    Group(u32),
    /// The most that any named user or any group may do.
    Mask,
    Others,
}

impl Acl {
    /// `None` unless `value` is a list, with the three entries that every list must have.
    pub fn parse(value: &[u8]) -> Option<Self> {
        let (entries, rest) = value.strip_prefix(&VERSION)?.as_chunks::<ENTRY_LEN>();
        let entries: Vec<_> = entries.iter().map(AclEntry::parse).collect::<Option<_>>()?;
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
        let entries: Vec<_> = self.0.iter().map(AclEntry::to_text).collect();
        entries.join(",")
    }
}

impl AclEntry {
    fn parse(bytes: &[u8; ENTRY_LEN]) -> Option<Self> {
        let tag = u16::from_le_bytes([bytes[0], bytes[1]]);
        let permissions = u16::from_le_bytes([bytes[2], bytes[3]]);
        let id = u32::from_le_bytes([bytes[4], bytes[5], bytes[6], bytes[7]]);
        let subject = match tag {
            ACL_USER_OBJ => Subject::Owner,
            ACL_USER => Subject::User(id),
            ACL_GROUP_OBJ => Subject::OwningGroup,
            ACL_GROUP => Subject::Group(id),
            ACL_MASK => Subject::Mask,
            ACL_OTHER => Subject::Others,
            _ => return None,
        };
        let is_valid = permissions <= (ACL_READ | ACL_WRITE | ACL_EXECUTE);
        is_valid.then_some(Self {
            subject,
            permissions,
        })
    }

    fn to_text(&self) -> String {
        let subject: String = match self.subject {
            Subject::Owner => "user:".into(),
            Subject::User(id) => format!("user:{id}"),
            Subject::OwningGroup => "group:".into(),
            Subject::Group(id) => format!("group:{id}"),
            Subject::Mask => "mask:".into(),
            Subject::Others => "other:".into(),
        };
        let mut text = subject + ":";
        for (bit, letter) in [(ACL_READ, 'r'), (ACL_WRITE, 'w'), (ACL_EXECUTE, 'x')] {
            let is_allowed = self.permissions & bit != 0;
            text.push(if is_allowed { letter } else { '-' });
        }
        text
    }
}
