site_name: labctl
site_description: Measure, model and command relay-switched RF networks
site_dir: build/manual
use_directory_urls: false
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site loads nothing from outside.
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., drivers]
          options:
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_", "!^model_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            preload_modules: [labctl_drivers]
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

# A page that is not listed here is added at the end of its folder's section. List it to choose its place.
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-run.md
      - tutorials/first-bench.md
      - tutorials/station.md
      - tutorials/python.md
  - How-to guides:
      - how-to/calibrate.md
      - how-to/import-measurements.md
      - how-to/find-a-faulty-relay.md
      - how-to/resume-or-repeat.md
      - how-to/test-with-mock-instruments.md
      - how-to/write-a-step.md
      - how-to/write-a-driver.md
  - Reference:
      - reference/commands.md
      - reference/experiments.md
      - reference/tuner-file.md
      - reference/bench-file.md
      - reference/instruments.md
      - reference/vnas.md
      - reference/switches.md
      - reference/other-instruments.md
      - reference/networks.md
      - reference/records.md
      - reference/calibration.md
      - reference/faults.md
      - reference/simulator.md
      - reference/models.md
      - reference/stress.md
      - reference/swr-meter.md
      - reference/tuning.md
      - reference/service.md
      - reference/station.md
      - reference/diagnosis.md
      - reference/coverage.md
      - reference/design.md
      - reference/matching-networks.md
      - reference/transformers.md
      - reference/dividers.md
      - reference/tuner-design.md
      - reference/antennas.md
      - reference/input-files.md
      - reference/cube-format.md
      - reference/glossary.md
      - reference/api.md
      - reference/driver-api.md
  - Methods:
      - methods/benchmarks.md
      - methods/antenna-solver.md
      - Papers:
          - methods/papers.md
          - methods/papers/izvolsky.md
          - methods/papers/onishchuk.md
          - methods/papers/reconfigurable-antennas.md
          - methods/papers/konin.md
          - methods/papers/arefiev.md
      - architecture.md
