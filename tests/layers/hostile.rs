//! Images whose md, LVM or LUKS headers demand endless time or memory.

use super::forge::{
    Array, MIB, edit_luks2, group_text, linear, member, physical_volume, put, set_lvm_text,
    volume_text,
};

/// A hostile image.
pub struct Case {
    /// The layer's id, a space, and what is special.
    pub name: &'static str,
    pub make: fn() -> Vec<u8>,
    /// What `info`, with the passphrase `open sesame`, must say of it.
    pub says: &'static str,
}

const EXBIBYTE_IN_EXTENTS: u64 = 1 << 40;
/// The metadata area takes this much, and as much again is left for extents.
const AREA_END: u64 = 4 * MIB;

pub const CASES: [Case; 14] = [
    Case {
        name: "md one of 384 huge members with parity",
        make: || lone_member(5),
        says: "1 of its 384 members",
    },
    Case {
        name: "md one of 384 huge members with copies",
        make: || lone_member(10),
        says: "1 of its 384 members",
    },
    Case {
        name: "md one of 384 huge stripes",
        make: || lone_member(0),
        says: "1 of its 384 members",
    },
    Case {
        name: "md 500 arrays within each other",
        make: || {
            let array = Array {
                level: 1,
                width: 1,
                data_offset: 8192,
                member_len: 4 * MIB,
            };
            array.member_start(0).repeat(500)
        },
        says: "nested deeper than the limit",
    },
    Case {
        name: "lvm 10,000 volumes on one extent",
        make: || {
            let volume = |number| volume_text(&format!("v{number}"), [(1, linear("pv0", 0))]);
            group_of(&(0..10_000).map(volume).collect::<String>())
        },
        says: "only the first 512 logical volumes",
    },
    Case {
        name: "lvm one extent 20,000 times",
        make: || group_of(&volume_text("data", vec![(4, linear("pv0", 0)); 20_000])),
        says: "uses some extents twice",
    },
    Case {
        name: "lvm an exbibyte striped with a missing device",
        make: || {
            let settings =
                "type = \"striped\"\nstripe_size = 8\nstripes = [\"pv0\", 0, \"pv1\", 0]";
            group_of(&volume_text(
                "data",
                [(EXBIBYTE_IN_EXTENTS, settings.into())],
            ))
        },
        says: "a physical volume that is missing",
    },
    Case {
        name: "lvm an exbibyte of zeros",
        make: || {
            group_of(&volume_text(
                "data",
                [(EXBIBYTE_IN_EXTENTS, "type = \"zero\"".into())],
            ))
        },
        says: "1 EiB",
    },
    Case {
        name: "lvm a volume that holds itself",
        make: || group_of(&volume_text("data", [(1, linear("data", 0))])),
        says: "nest deeper than the limit",
    },
    Case {
        name: "lvm mirrors of mirrors",
        make: mirrors_of_mirrors,
        says: "more than 1024 devices",
    },
    Case {
        name: "lvm 8,000 earlier texts",
        make: full_ring,
        says: "vg0/v7999",
    },
    Case {
        name: "luks 4 TiB for Argon2",
        make: || {
            let argon2 = r#""type":"argon2id","time":4,"memory":4294967295,"cpus":1"#;
            luks2_with(r#""type":"pbkdf2""#, argon2)
        },
        says: "of memory, over the limit",
    },
    Case {
        name: "luks four billion iterations",
        make: || luks2_with(r#""iterations":1000"#, r#""iterations":4000000000"#),
        says: "more time than the limit",
    },
    Case {
        name: "luks JSON nested 10,000 deep",
        make: || luks2_with("{}", &"[".repeat(10_000)),
        says: "its JSON is damaged",
    },
];

fn lone_member(level: i32) -> Vec<u8> {
    let array = Array {
        level,
        width: 384,
        data_offset: MIB,
        member_len: 1 << 50,
    };
    let mut bytes = array.member_start(0);
    bytes.resize(2 * MIB as usize, b'x');
    bytes
}

fn group_of(volumes: &str) -> Vec<u8> {
    let mut bytes = physical_volume(AREA_END, &group_text(1, AREA_END, volumes));
    bytes.resize(2 * AREA_END as usize, 0);
    bytes
}

/// Each volume is a mirror of 20 others, which all stand for the volume before it.
fn mirrors_of_mirrors() -> Vec<u8> {
    let mut volumes = volume_text("level0", [(1, linear("pv0", 100))]);
    for level in 1..=3 {
        let mut legs = Vec::new();
        for leg in 0..20 {
            let name = format!("leg{level}-{leg}");
            volumes += &volume_text(&name, [(1, linear(&format!("level{}", level - 1), 0))]);
            legs.push(format!("\"{name}\", 0"));
        }
        let settings = format!("type = \"mirror\"\nmirrors = [{}]", legs.join(", "));
        volumes += &volume_text(&format!("level{level}"), [(1, settings)]);
    }
    group_of(&volumes)
}

/// Each earlier text has a volume of its own, which the next one removes.
fn full_ring() -> Vec<u8> {
    let mut bytes = group_of("");
    for seqno in 1..8000 {
        let volume = volume_text(&format!("v{seqno}"), [(1, linear("pv0", 7999 - seqno))]);
        put(
            &mut bytes,
            4096 + 512 * seqno as usize,
            group_text(seqno, AREA_END, &volume),
        );
    }
    set_lvm_text(
        &mut bytes,
        512 * 8000,
        group_text(8000, AREA_END, "").as_bytes(),
    );
    bytes
}

fn luks2_with(old: &str, new: &str) -> Vec<u8> {
    let mut bytes = member("luks2", 0).unwrap();
    edit_luks2(&mut bytes, old, new);
    bytes
}
