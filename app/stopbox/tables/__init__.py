"""The cells of any file: CSV, xlsx, Parquet, JSON or .npy, and the numbers and dates in them."""
