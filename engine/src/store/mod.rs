//! Tables on disk: segments under a versioned manifest.
