# Builds the program for each platform when a version is tagged, and attaches it to a draft release.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-22.04, target: x86_64-unknown-linux-gnu }
          - { runner: ubuntu-22.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: macos-latest, target: aarch64-apple-darwin }
          - { runner: macos-latest, target: x86_64-apple-darwin }
          - { runner: windows-latest, target: x86_64-pc-windows-msvc }
    runs-on: ${{ matrix.runner }}
    defaults:
      run:
        shell: bash
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable && rustup target add "$TARGET"
      - run: cargo build --release --locked --target "$TARGET"
      - name: Read a sample with it
        run: |
          "target/$TARGET/release/inodium" extract samples/ext4.img.gz /etc -o extracted
      - name: Pack it
        run: |
          folder="inodium-$GITHUB_REF_NAME-$TARGET"
          mkdir "$folder"
          cp -r README.md LICENSE-* docs samples "$folder"
          find "target/$TARGET/release" -maxdepth 1 \( -name inodium -o -name inodium.exe \) -exec cp {} "$folder" \;
          tar -czf "$folder.tar.gz" "$folder"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: inodium-*.tar.gz

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: sha256sum inodium-*.tar.gz > SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --draft --repo "$GITHUB_REPOSITORY" inodium-*.tar.gz SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
