# conda env create -f environment.yml && conda activate lrfhss-core && make
name: lrfhss-core
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11  # Binder reads only this form
  # These decide a result or a figure, so they have the versions of constraints.txt.
  - llvmlite=0.50.0
  - matplotlib-base=3.11.2
  - numba=0.68.0
  - numpy=2.4.6
  - pandas=3.0.6
  - scipy=1.17.1
  - seaborn-base=0.13.2
  # Any recent version of these will do.
  - charset-normalizer
  - distributed
  - hypothesis
  - ipykernel
  - ipywidgets
  - jinja2
  - jupyterlab
  - make
  - mypy
  - nbformat
  - nbval
  - openpyxl
  - pandas-stubs
  - papermill
  - pillow
  - pip
  - psutil
  - pytest
  - pytest-xdist
  - python-build
  - ruff
  - selenium
  - tqdm
  - pip:
      - sgp4==2.25
      - furo
      - latex2mathml
      - lazy-loader
      - lrfhss
      - myst-nb
      - sigmf
      - skyfield
      - soundfile
      - sphinx
      - -e .
