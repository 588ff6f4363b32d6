site_name: fastunli
site_description: The two-dimensional unit normal loss integral, and the value of information
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false  # which would come from another host

extra_css: [site.css]

# The home page and the reference are made by this hook, which also adds the reference to `nav`.
hooks: [tools/site.py]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - sweeps.md
      - simulation.md
      - designs.md
      - trial.md
      - files.md
      - from-r.md
      - embedding.md
      - glossary.md
      - api.md
      - CHANGELOG.md
  - Background:
      - method.md
      - accuracy.md
      - performance.md
      - architecture.md
      - CONTRIBUTING.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: ["tools/site.py:SeeAlso"]
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_source: false
