//! Broadhead for Python.
