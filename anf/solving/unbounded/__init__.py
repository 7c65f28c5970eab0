"""Problems on infinite domains."""
