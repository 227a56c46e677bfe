# Build the manual into build/manual: mkdocs build --strict -f docs/site/mkdocs.yml
site_name: frame_collinear
site_description: Collinearity diagnostics and ridge regression for pandas, Polars, cuDF and Dask frames
docs_dir: ..
site_dir: ../../build/manual
exclude_docs: |
  /site/*
  !/site/style.css
use_directory_urls: false # so that the built pages also work when opened as files

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Coming from other tools: coming-from.md
  - Tasks:
      - report.md
      - diagnose.md
      - dropping.md
      - lambda.md
      - contrasts.md
      - time.md
      - prediction.md
      - logistic.md
      - panels.md
      - large-data.md
      - pipelines.md
      - gpu.md
  - Look up:
      - reference.md
      - api.md
      - methods.md
      - limits.md
      - accuracy.md
      - speed.md
      - architecture.md

validation: # with --strict, a broken link or a page that is not listed above fails the build
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false # load nothing from the network
  features: [navigation.sections, navigation.footer, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
extra_css: [site/style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: alphabetical
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
