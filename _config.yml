title: Five epidemic models, checked
author: The epimodels authors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", ".*/**", _build, build, "**.ipynb_checkpoints"]

execute:
  execute_notebooks: force
  run_in_temp: true
  timeout: 900
  stderr_output: remove-warn # a warning from a cell fails the build
  show_tb: true

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

html:
  favicon: book/static/icon.svg

latex:
  use_jupyterbook_latex: false

sphinx:
  local_extensions:
    book.extension: .
  recursive_update: true
  config:
    # Jupyter Book's own list less Thebe, whose script would come from another site, and less
    # Sphinx Design, whose style and script no page uses.
    extensions:
      - myst_nb
      - jupyter_book
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_external_toc
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - book.extension
    language: en
    autodoc_member_order: bysource
    default_role: literal
    html_context: { default_mode: auto } # the theme logs an error without it
    html_copy_source: false
    myst_heading_anchors: 3
    nb_kernel_rgx_aliases: { ".*": python3 } # book/kernel.py says which kernel that is
    nb_merge_streams: true
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    numfig_format: { figure: "Figure %s" }
    # The "full" file holds every TeX extension, so MathJax never has to fetch one.
    mathjax_path: mathjax/tex-chtml-full.js
    mathjax3_config:
      options: { enableMenu: false }
      # A mistake in a formula shows as an error, which the browser tests look for.
      tex: { packages: { "[-]": [noerrors, noundefined] } }
    copybutton_exclude: ".linenos, .gp, .go"
    copybutton_selector: "div:not(.output) > div.highlight pre"
    html_theme_options:
      navbar_persistent: [] # without this the menu is dead on a phone
      repository_url: "" # book/repository.py finds it
      use_download_button: false
      use_fullscreen_button: false
      search_bar_text: Search the book
      toc_title: On this page
      pygments_light_style: a11y-high-contrast-light
      pygments_dark_style: github-dark
      footer_content_items: [footer-links.html]
