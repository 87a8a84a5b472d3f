# `mkdocs serve` shows the manual, and `mkdocs build` writes it to site/.
site_name: structkf
strict: true
use_directory_urls: false
exclude_docs: "/*.py\n/images/*.py\n__pycache__/"
hooks: [docs/site_hooks.py]
watch: [README.md, tutorials]
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }

theme:
  name: material
  font: false # nothing is fetched
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
