site_name: sbstats
site_description: Rank the nodes of a directed signed network, with intervals and error control
# Pages are plain files, so the site can be read from disk.
use_directory_urls: false
watch: [README.md, sbstats, vignettes]
hooks: [tools/site_hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [tools/site.css]

# Paths are from the root of the repository: see tools/site_hooks.py.
nav:
  - Home: README.md
  - Vignettes:
      - vignettes/getting_started.md
      - vignettes/who_is_better.md
      - vignettes/popular_or_trusted.md
      - vignettes/school_study.md
      - vignettes/round_robin.md
      - vignettes/market.md
      - vignettes/covariates.md
      - vignettes/simulation_study.md
  - Guide:
      - docs/guide/round_robin.md
      - docs/guide/market.md
  - Manual:
      - docs/statsmodels.md
      - docs/input.md
      - docs/observed.md
      - docs/model.md
      - docs/formulas.md
      - docs/ratings.md
      - docs/balance.md
      - docs/effects.md
      - docs/inference.md
      - docs/time.md
      - docs/drift.md
      - docs/comparison.md
      - docs/cli.md
      - docs/limits.md
  - Evidence:
      - docs/accuracy.md
      - docs/study.md
      - docs/speed.md
  - Reference:
      - docs/api.md
      - docs/references.md
      - docs/contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub gives to headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [tools/api_extensions.py]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
