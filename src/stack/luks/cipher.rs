//! AES on sectors, in the modes that dm-crypt names.
//!
//! A name such as `aes-cbc-essiv:sha256` gives the cipher, its mode, and how a sector's number
//! becomes its IV. See Linux's `Documentation/admin-guide/device-mapper/dm-crypt.rst`.

use super::hash::Hash;
use crate::base::text;
use crate::stack::SECTOR;
use aes::cipher::consts::U16;
use aes::cipher::{
    Array, BlockCipherDecrypt, BlockCipherEncrypt, BlockModeDecrypt, BlockModeEncrypt, InnerIvInit,
    KeyInit,
};
use aes::{Aes128, Aes192, Aes256, Block};

/// A cipher without its key.
#[derive(Clone, Copy)]
pub struct Scheme {
    is_xts: bool,
    iv: IvKind,
}

#[derive(Clone, Copy)]
enum IvKind {
    /// The low 32 bits of the sector's number.
    Plain,
    Plain64,
    /// The number, encrypted under the SHA-256 of the key.
    Essiv,
}

#[derive(Clone, Copy)]
pub enum Direction {
    Encrypt,
    Decrypt,
}

/// A cipher with its key.
pub struct Cipher {
    mode: Box<dyn Mode>,
    iv: IvKind,
    essiv: Aes256,
}

/// Works on one sector in place.
trait Mode: Send + Sync {
    fn apply(&self, direction: Direction, sector: &mut [u8], iv: Block);
}

/// AES with a key of any length.
trait Aes:
    BlockCipherEncrypt<BlockSize = U16> + BlockCipherDecrypt + KeyInit + Send + Sync + 'static
{
}
impl Aes for Aes128 {}
impl Aes for Aes192 {}
impl Aes for Aes256 {}

/// XTS on whole blocks, as IEEE 1619 defines it in section 5.3.
///
/// It hands AES many blocks at once, which is several times as fast as one by one.
struct Xts<C> {
    data: C,
    tweak: C,
}

impl<C: Aes> Mode for Xts<C> {
    fn apply(&self, direction: Direction, sector: &mut [u8], mut iv: Block) {
        self.tweak.encrypt_block(&mut iv);
        let first_tweak = u128::from_le_bytes(iv.into());
        add_tweaks(sector, first_tweak);
        let (blocks, _) = Array::slice_as_chunks_mut(sector);
        match direction {
            Direction::Encrypt => self.data.encrypt_blocks(blocks),
            Direction::Decrypt => self.data.decrypt_blocks(blocks),
        }
        add_tweaks(sector, first_tweak);
    }
}

/// XORs each block with its tweak, which is twice that of the block before in GF(2^128).
fn add_tweaks(sector: &mut [u8], mut tweak: u128) {
    const POLYNOMIAL: u128 = 0x87;
    for block in sector.as_chunks_mut().0 {
        *block = (u128::from_le_bytes(*block) ^ tweak).to_le_bytes();
        tweak = (tweak << 1) ^ ((tweak >> 127) * POLYNOMIAL);
    }
}

struct Cbc<C>(C);

impl<C: Aes> Mode for Cbc<C> {
    fn apply(&self, direction: Direction, sector: &mut [u8], iv: Block) {
        let (blocks, _) = Array::slice_as_chunks_mut(sector);
        match direction {
            Direction::Encrypt => {
                cbc::Encryptor::inner_iv_init(&self.0, &iv).encrypt_blocks(blocks)
            }
            Direction::Decrypt => {
                cbc::Decryptor::inner_iv_init(&self.0, &iv).decrypt_blocks(blocks)
            }
        }
    }
}

impl Scheme {
    /// The error is a clause.
    pub fn named(name: &[u8]) -> Result<Self, String> {
        let unknown = || {
            format!(
                "inodium does not have the cipher `{:.64}`",
                text::escape(name)
            )
        };
        let (is_xts, iv) = match name.split_at_checked("aes-xts-".len()) {
            Some((b"aes-xts-", iv)) => (true, iv),
            Some((b"aes-cbc-", iv)) => (false, iv),
            _ => return Err(unknown()),
        };
        let iv = match iv {
            b"plain" => IvKind::Plain,
            b"plain64" => IvKind::Plain64,
            b"essiv:sha256" => IvKind::Essiv,
            _ => return Err(unknown()),
        };
        Ok(Self { is_xts, iv })
    }

    /// The error is a clause.
    pub fn with_key(self, key: &[u8]) -> Result<Cipher, String> {
        let mode = (self.mode::<Aes128>(key))
            .or_else(|| self.mode::<Aes192>(key))
            .or_else(|| self.mode::<Aes256>(key));
        let essiv = Aes256::new_from_slice(&Hash::Sha256.of(&[key])).ok();
        let (mode, essiv) = (mode.zip(essiv))
            .ok_or_else(|| format!("its cipher takes no key of {} bytes", key.len()))?;
        Ok(Cipher {
            mode,
            iv: self.iv,
            essiv,
        })
    }

    /// `None` if the key has another length than `C` takes. XTS takes two keys, joined.
    fn mode<C: Aes>(self, key: &[u8]) -> Option<Box<dyn Mode>> {
        let keyed = |key| C::new_from_slice(key).ok();
        if self.is_xts {
            let (data_key, tweak_key) = key.split_at(key.len() / 2);
            return Some(Box::new(Xts {
                data: keyed(data_key)?,
                tweak: keyed(tweak_key)?,
            }));
        }
        Some(Box::new(Cbc(keyed(key)?)))
    }
}

impl Cipher {
    /// Works on whole sectors of `sector_len` bytes in place. `first` is the number of the first,
    /// and counts in units of 512 bytes whatever their length.
    pub fn apply(&self, direction: Direction, bytes: &mut [u8], sector_len: u64, first: u64) {
        let mut number = first;
        for sector in bytes.chunks_exact_mut(sector_len as usize) {
            self.mode.apply(direction, sector, self.iv_of(number));
            number = number.wrapping_add(sector_len / SECTOR);
        }
    }

    fn iv_of(&self, number: u64) -> Block {
        let number = match self.iv {
            IvKind::Plain => number & u64::from(u32::MAX),
            IvKind::Plain64 | IvKind::Essiv => number,
        };
        let mut iv = Block::from(u128::from(number).to_le_bytes());
        if let IvKind::Essiv = self.iv {
            self.essiv.encrypt_block(&mut iv);
        }
        iv
    }
}
