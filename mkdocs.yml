site_name: seculex-batch
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a disk
strict: true
exclude_docs: |
  *.py
  __pycache__/
  outputs/
validation:
  anchors: warn
  omitted_files: warn
hooks: [docs/site_hooks.py]
theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocs-jupyter: {include: ["*.ipynb"], include_source: true}
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_signature_annotations: true
            separate_signature: true
nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.ipynb
      - glossary.md
  - Your data:
      - inputs.md
      - meters.md
      - networks.md
      - feeders.md
  - Studies:
      - configuration.md
      - results.md
      - planning.md
      - exports.md
      - sweeps.md
      - clusters.md
  - How it works:
      - model.md
      - schemes.md
      - markets.md
      - physics.md
      - controls.md
      - solver.md
      - performance.md
  - Code:
      - python.md
      - reference.md
      - architecture.md
      - contributing.md
