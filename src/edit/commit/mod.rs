//! The one module that writes to an image.
