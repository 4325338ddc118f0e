//! Stages a hand edit of a field or of plain bytes.
