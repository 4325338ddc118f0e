//! The layer that decrypts a LUKS device.
//!
//! An unlocked device keeps its selector, and has the plain bytes from then on.

use super::{Context, DeviceLayer, Outcome, leftovers};
use crate::base::Result;
use crate::open::node::{Contents, DeviceNode};
use crate::stack::luks::{Header, Locked};

pub(super) struct Encryption;

impl DeviceLayer for Encryption {
    fn open(&self, node: &mut DeviceNode, context: &mut Context) -> Result<Outcome> {
        let header = context
            .may_be_member(node)
            .then(|| Header::find(&node.image));
        let Some(header) = header.flatten() else {
            return Ok(Outcome::Passed);
        };
        if leftovers::rival(&node.image, context)?.is_some() {
            leftovers::announce(node, "a LUKS header", context);
            return Ok(Outcome::Passed);
        }
        context.progress.begin("unlocking", 0);
        let unlocked = context.keyring.unlock(&header, &node.block);
        let headers = header.headers(&node.image, unlocked.is_ok());
        node.detection = None;
        node.aliases.push(header.uuid.clone());
        let contents = match unlocked {
            Ok(plain) => {
                let prefix = format!("LUKS on {}: ", context.name_of(node));
                node.remarks.absorb_as(&prefix, &header.remarks);
                node.keep_headers(headers, Contents::Plain);
                node.unwrap(plain);
                return Ok(Outcome::Unwrapped);
            }
            Err(Locked::NoKey) => Contents::Locked(None),
            Err(Locked::Untried(why)) => Contents::Locked(Some(why)),
            Err(Locked::Unreadable(why)) => {
                Contents::Unreadable(format!("it is encrypted with LUKS, and {why}"))
            }
        };
        node.keep_headers(headers, contents);
        Ok(Outcome::Settled)
    }
}
