site_name: hivabm
use_directory_urls: false
strict: true
hooks: [manual/hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false # nothing is fetched, so that the site works offline
  palette: { primary: blue grey, accent: deep orange }
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [manual/griffe_examples.py]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: false
            merge_init_into_class: true
            heading_level: 2
            members_order: source
            docstring_section_style: list
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
nav:
  - Start:
      - index.md
      - tutorial.md
      - studies.md
  - Notebooks: [] # filled in by the hooks
  - Guides:
      - equations.md
      - programmes.md
      - networks.md
      - fitting.md
      - surveys.md
      - mesa.md
      - scaling.md
  - Methods:
      - method.md
      - models.md
      - benchmarks.md
  - Reference:
      - scenarios.md
      - results.md
      - tables.md
      - api.md
      - docstrings.md
      - examples.md
      - glossary.md
      - references.md
      - code.md
