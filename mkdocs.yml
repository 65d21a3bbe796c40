site_name: eegrid
theme:
  name: readthedocs
  highlightjs: false  # which a page would fetch from another server
validation:
  omitted_files: warn
  anchors: warn
hooks: [docs/reference.py]
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}
            docstring_section_style: list
            force_inspection: true
            heading_level: 3
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Start: [index.md, tutorial.md]
  - Your data: [your-data.md, trials.md, labels.md, columns.md, numbers.md, cleaning.md, classification.md]
  - Your results: [results.md, checks.md, reports.md, paper.md, models.md, live.md]
  - Going further: [steps.md, context.md, ensembles.md, networks.md, overnight.md, cache.md]
  - Published methods: [seizure.md, hills.md, seizure-events.md, bursts.md, grading.md, montages.md]
  - Reference: [commands.md, reference.md, glossary.md, upgrading.md, validation.md, benchmarks.md, references.md]
  - Contributing: [architecture.md, contributing.md]
