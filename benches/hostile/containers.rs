//! Containers that make the most work of the fewest bytes. Each starts from a test fixture, or from
//! nothing.

use std::fs::File;
use std::io::Write;

type Make = fn() -> Vec<u8>;

/// Each case's name, and what makes its file.
pub const CASES: [(&str, Make); 10] = [
    ("Android, 16 TiB of one word", android_fill),
    ("Android, 2 million chunks", || android_chunks(2_000_000)),
    ("Android, 8 million chunks", || android_chunks(8_000_000)),
    ("VDI, one block everywhere", vdi_shared),
    ("VHD, every other sector inherited", vhd_striped),
    ("VHDX, a log of nested entries", vhdx_nested_entries),
    ("zip, 16 GiB stated as 1 MiB", zip_bomb),
    ("zip, 2 million local headers", zip_headers),
    ("tar, 200,000 files", tar_members),
    ("tar, 1 PiB with one block", tar_hole),
];

fn fixture(name: &str) -> Vec<u8> {
    let root = env!("CARGO_MANIFEST_DIR");
    let file = File::open(format!("{root}/tests/images/containers/{name}.zst"));
    zstd::decode_all(file.unwrap()).unwrap()
}

fn put(file: &mut [u8], offset: usize, bytes: &[u8]) {
    file[offset..][..bytes.len()].copy_from_slice(bytes);
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn android(block_size: u32, blocks: u32, chunks: u32, body: &[u8]) -> Vec<u8> {
    let header = [0xed26_ff3a, 1, 12 << 16 | 28, block_size, blocks, chunks, 0];
    [&words(&header), body].concat()
}

fn android_fill() -> Vec<u8> {
    android(4096, u32::MAX, 1, &words(&[0xcac2, u32::MAX, 16, 7]))
}

fn android_chunks(count: u32) -> Vec<u8> {
    let chunks = words(&[0xcac2, 1, 16, 7]).repeat(count as usize);
    android(512, count, count, &chunks)
}

fn vdi_shared() -> Vec<u8> {
    const BLOCKS: u32 = 1 << 24;
    let mut file = fixture("dynamic.vdi")[..512].to_vec();
    put(&mut file, 344, &words(&[512 + 4 * BLOCKS]));
    put(&mut file, 368, &(u64::from(BLOCKS) << 20).to_le_bytes());
    put(&mut file, 384, &words(&[BLOCKS]));
    file.resize(512 + 4 * BLOCKS as usize + (1 << 20), 0);
    file
}

/// A disk of 64 blocks, whose parent is not there.
fn vhd_striped() -> Vec<u8> {
    const BLOCKS: u32 = 64;
    const SECTORS: u32 = 4097;
    let seal = |record: &mut [u8], place: usize| {
        put(record, place, &[0; 4]);
        let sum: u32 = record.iter().map(|&byte| u32::from(byte)).sum();
        put(record, place, &(!sum).to_be_bytes());
    };
    let mut file = fixture("child.vhd")[..1536].to_vec();
    put(&mut file, 48, &(u64::from(BLOCKS) << 21).to_be_bytes());
    put(&mut file, 512 + 28, &BLOCKS.to_be_bytes());
    seal(&mut file[..512], 64);
    seal(&mut file[512..], 36);
    file.extend((0..BLOCKS).flat_map(|block| (4 + block * SECTORS).to_be_bytes()));
    file.resize(2048, 0);
    file.resize(2048 + (BLOCKS * SECTORS) as usize * 512, 0x55);
    file.extend_from_within(..512);
    file
}

/// Every sector of a log of 32 MiB starts an entry that is as long as the log.
fn vhdx_nested_entries() -> Vec<u8> {
    const LOG_LEN: u32 = 32 << 20;
    let mut file = fixture("crashed.vhdx");
    let mut sector = file[1 << 20..][..4096].to_vec();
    put(&mut sector, 8, &words(&[LOG_LEN]));
    let log_offset = file.len() as u32;
    for start in [64 << 10, 128 << 10] {
        let header = &mut file[start..][..4096];
        put(header, 68, &words(&[LOG_LEN, log_offset]));
        put(header, 4, &[0; 4]);
        put(header, 4, &words(&[crc32c::crc32c(header)]));
    }
    file.extend(sector.repeat(LOG_LEN as usize / 4096));
    file
}

fn zip_local_header(method: u32, packed_len: u32, len: u32) -> Vec<u8> {
    let fields = words(&[0x0403_4b50, 20, method]);
    [&fields[..], &[0; 2], &words(&[0, packed_len, len, 1]), b"a"].concat()
}

fn zip_bomb() -> Vec<u8> {
    let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(&vec![b'x'; 64 << 20]).unwrap();
    // Flushing ends the blocks on a byte, and not the stream, so they can be repeated.
    encoder.flush().unwrap();
    let packed = encoder.get_ref().repeat(256);
    [zip_local_header(8, packed.len() as u32, 1 << 20), packed].concat()
}

fn zip_headers() -> Vec<u8> {
    zip_local_header(0, 0, 0).repeat(2_000_000)
}

fn tar_members() -> Vec<u8> {
    fixture("plain.tar")[..1024].repeat(200_000)
}

fn tar_hole() -> Vec<u8> {
    let mut header = tar::Header::new_gnu();
    header.set_path("disk.raw").unwrap();
    header.set_entry_type(tar::EntryType::GNUSparse);
    header.set_size(8192);
    let sparse = header.as_gnu_mut().unwrap();
    sparse.set_real_size(1 << 50);
    sparse.sparse[0].set_offset(1 << 49);
    sparse.sparse[0].set_length(8192);
    header.set_cksum();
    [&header.as_bytes()[..], &[7; 8192], &[0; 1024]].concat()
}
