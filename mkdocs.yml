site_name: chunkworm
site_description: Tracks, skeletons and behaviour of C. elegans from video
use_directory_urls: false  # so that the built pages also open as plain files; only the search needs a server

theme:
  name: material
  font: false  # the reader's own fonts, and nothing from another host
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: teal
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: teal
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - navigation.sections
    - search.highlight

extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
            separate_signature: true
            line_length: 100

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 4

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - installing.md
      - first-analysis.md
      - moving-from-tierpsy.md
      - terms.md
  - How to:
      - Run:
          - estimation.md
          - parts.md
          - batches.md
          - clusters.md
          - upgrading.md
      - Check:
          - troubleshooting.md
          - viewer.md
          - viewer-library.md
          - viewer-parameters.md
      - Special rigs:
          - wells.md
          - food.md
          - worm-tracker-2.md
      - Use the results:
          - summaries.md
          - comparing.md
          - exports.md
          - movies.md
          - wcon.md
          - python.md
          - dask.md
      - Assays:
          - assays.md
          - Reversals and turns: events.md
          - Responses to stimuli: stimuli.md
          - Choice between regions: regions.md
          - Roaming and dwelling: states.md
          - Social behaviour: social.md
          - Swimming: swimming.md
          - Chemotaxis: chemotaxis.md
  - Reference:
      - commands.md
      - inputs.md
      - parameters.md
      - output-files.md
      - features.md
      - feature-glossary.md
      - openworm.md
      - tierpsy-differences.md
      - api.md
  - Methods:
      - accuracy.md
      - performance.md
      - methods.md
      - detector.md
      - overlaps.md
      - rig-methods.md
      - architecture.md
