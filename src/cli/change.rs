//! What every changing command shares: the preview, `-o` and `--write`.
