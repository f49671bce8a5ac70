site_name: ascpd
site_description: Fast CP (PARAFAC) decomposition of tensors
site_dir: build/site
use_directory_urls: false  # so that the pages also open from disk

theme:
  name: material
  font: false  # the site loads nothing from other servers
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: public
            group_by_category: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - Spectra: tutorials/spectra.md
      - A long table: tutorials/long-table.md
      - Counts: tutorials/counts.md
      - Drifting peaks: tutorials/drifting-peaks.md
  - Guides:
      - tables.md
      - formats.md
      - labels.md
      - preparing.md
      - fitting.md
      - losses.md
      - constraints.md
      - missing.md
      - diagnostics.md
      - results.md
      - plots.md
      - sparse.md
      - parafac2.md
      - coupled.md
      - symmetric.md
      - cubes.md
      - large.md
      - command.md
      - tensorly.md
  - Reference:
      - reference.md
      - api/ascpd.md
      - api/constraints.md
      - api/losses.md
      - api/preprocessing.md
      - api/fluorescence.md
      - api/diagnostics.md
      - api/plot.md
      - api/datasets.md
      - api/estimators.md
      - api/compat.md
      - api/distributed.md
      - limits.md
  - Background:
      - methods.md
      - benchmarks.md
      - paper.md
      - architecture.md
