site_name: nashmarket
site_dir: build/site
strict: true
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
nav:
  - README.md
  - Tutorials: [tutorial-organiser.md, tutorial-researcher.md, tutorial-teacher.md]
  - Guides: [modelling.md, rules.md, whole.md, functions.md, lotteries.md, assignment.md, mechanisms.md, certificate.md, methods.md, simulation.md, limits.md]
  - Files: [app.md, files.md, plans.md, results.md, report.md, tables.md, format.md]
  - Reference: [reference.md, glossary.md, benchmarks.md, departures.md, architecture.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [.ci/fences.py]
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            show_if_no_docstring: false
