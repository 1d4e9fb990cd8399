site_name: raypso
theme: readthedocs
strict: true
plugins: [search, mkdocstrings]
