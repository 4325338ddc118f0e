//! What staged patches would change.
