//! Compares two images of one volume.
