//! `report`: what the page says, and what a browser makes of it.

mod common;

use common::{EACH_FORMAT, Scratch, expected, image_bytes, in_repository};
use sha2::Digest;

/// It would run a script if it became markup, in an element or in an attribute.
const MARKUP: &str = "\"'><img src=x onerror=document.title='pwned'><script>.jpg";

fn page_of(scratch: &Scratch) -> String {
    String::from_utf8(scratch.read("report.html")).unwrap()
}

/// A volume with a photo whose name is markup.
fn hostile_album() -> Scratch {
    let scratch = Scratch::new();
    let photo = std::fs::read(in_repository("tests/images/files/baseline.jpg")).unwrap();
    scratch.write(&format!("tree/{MARKUP}"), &photo);
    scratch.write("tree/cut.jpg", &photo[..20]);
    scratch.write("tree/reversed\u{202e}txt.exe", "text");
    scratch
        .run("mkfs disk.img --format cfs2 --size 2MiB --from tree")
        .exits(0);
    scratch
}

#[test]
fn every_format_gets_a_page_with_its_files_and_its_hash() {
    for name in EACH_FORMAT {
        let scratch = Scratch::with_image(name);
        scratch.run("report disk.img -o report.html").exits(0);
        let page = page_of(&scratch);
        let md5 = md5::Md5::digest(image_bytes(name));
        let md5: String = md5.iter().map(|byte| format!("{byte:02x}")).collect();
        let program = concat!("inodium ", env!("CARGO_PKG_VERSION"));
        for words in [
            &md5,
            program,
            "inodium report disk.img -o report.html",
            "<svg class=\"map\"",
        ] {
            assert!(page.contains(words), "{name}: {words}");
        }
        assert!(
            page.contains("<svg class=\"chart\"") != page.contains("keeps no times"),
            "{name}"
        );
        for file in expected(name)
            .iter()
            .filter(|entry| entry.fate == "live" && entry.kind == "file")
        {
            assert!(
                page.contains(&format!("<dd>{}", file.content)),
                "{name}: {}",
                file.path
            );
        }
    }
}

#[test]
fn damage_and_all_that_is_left_out_are_on_the_page() {
    let scratch =
        Scratch::with_bytes(&std::fs::read(in_repository("samples/cfs-damaged.img.gz")).unwrap());
    scratch
        .run("report disk.img /var/log /nowhere -o report.html")
        .exits(1);
    let page = page_of(&scratch);
    for words in [
        "pointer-out-of-range",
        "hashes of the bytes as read",
        "left out: /nowhere",
    ] {
        assert!(page.contains(words), "{words}");
    }
    assert!(!page.contains(">/init.lua<"));

    let scratch = Scratch::with_image("ext4");
    let run = scratch
        .run("report disk.img /bin --max-files 2 --no-image-hash -o -")
        .exits(1);
    run.says("The list stops after 2 files; 3 more")
        .says("were not computed");
    // Only the files that are listed count against the limit.
    let limited = "report disk.img --max-output 1K -o -";
    scratch.run(limited).exits(2).says("--max-output");
    scratch
        .run(&format!("{limited} --max-files 0"))
        .exits(1)
        .says("Findings");
}

#[test]
fn an_evidence_file_gives_its_acquisition_details() {
    let image = in_repository("tests/images/containers/packed.E01.zst");
    let run = Scratch::new().run(&format!("report {} -o -", image.display()));
    run.exits(0)
        .says("<dt>e01 case number</dt><dd><div>2024-17")
        .says("matches the stored hash");
}

#[test]
fn it_replaces_nothing_unasked_and_never_the_image() {
    let scratch = Scratch::with_image("cfs2");
    scratch.write("report.html", "mine");
    scratch
        .run("report disk.img -o report.html")
        .exits(2)
        .says("--overwrite");
    scratch
        .run("report disk.img /nowhere -o report.html --overwrite")
        .exits(2);
    assert_eq!(page_of(&scratch), "mine");
    scratch
        .run("report disk.img -o ./disk.img --overwrite")
        .exits(2)
        .says("the image itself");
}

#[test]
#[cfg(unix)]
fn names_stay_text() {
    let scratch = hostile_album();
    scratch
        .run("report disk.img -o report.html --title <script>")
        .exits(0);
    let page = page_of(&scratch);
    assert!(page.contains("&gt;&lt;img src=x") && page.contains(r"reversed\xe2\x80\xaetxt.exe"));
    assert!(!page.contains("<script") && !page.contains('\u{202e}'));
    assert_eq!(page.matches("<img").count(), 1);
    assert!(page.contains("No thumbnail: "));
}

/// The page is opened in a frame, whose parent asks the browser what it has made of it.
#[test]
#[ignore = "needs chromium"]
fn a_browser_draws_the_page_and_runs_nothing_from_the_image() {
    let scratch = hostile_album();
    scratch.run("report disk.img -o report.html").exits(0);
    let probe = r#"<iframe src="report.html" width="1200" height="900"></iframe><script>
        onload = () => {
            const page = frames[0].document;
            const all = selector => [...page.querySelectorAll(selector)];
            const isDrawn = element => element.getBoundingClientRect().height > 0;
            document.body.textContent = "FACTS" + JSON.stringify({
                title: page.title,
                scripts: all("script, [onerror]").length,
                pictures: all("img").map(picture => picture.naturalWidth > 0),
                paths: all(".path").map(path => path.textContent),
                charts: all("svg").map(chart => isDrawn(chart.querySelector("rect"))),
                fetched: frames[0].performance.getEntriesByType("resource").length,
                overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
            }) + "FACTS";
        };</script>"#;
    scratch.write("probe.html", probe);
    let profile = format!("--user-data-dir={}", scratch.path("profile").display());
    let address = format!("file://{}", scratch.path("probe.html").display());
    let dom = scratch.tool(
        "chromium",
        &[
            "--headless",
            // The sandbox does not start as root, which is what the ignored tests run as.
            "--no-sandbox",
            "--allow-file-access-from-files",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            &profile,
            "--dump-dom",
            &address,
        ],
    );
    let facts = dom.split("FACTS").nth(1).expect(&dom);
    let facts = facts.replace("&lt;", "<").replace("&gt;", ">");
    let facts: serde_json::Value = serde_json::from_str(&facts).expect(&dom);
    let expected = serde_json::json!({
        "title": "disk.img",
        "scripts": 0,
        "pictures": [true],
        "paths": [format!("/{MARKUP}"), "/cut.jpg", r"/reversed\xe2\x80\xaetxt.exe"],
        "charts": [true, true],
        "fetched": 0,
        "overflows": false,
    });
    assert_eq!(facts, expected);
}
