site_name: abnet
site_dir: build/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks: [scripts/site_links.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            force_inspection: true
            docstring_options: {warnings: false}
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Optimisation: [objectives.md, subproblems.md, stepping.md, algorithm.md]
  - Statistics: [tutorial.md, analyses.md, fitting.md, models.md, questions.md, data.md]
  - Networks: [deploying.md, containers.md, security.md]
  - Reference: [api.md, reference.md, benchmarks.md, architecture.md]
