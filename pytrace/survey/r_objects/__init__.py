"""R's serialised objects, read without R."""
