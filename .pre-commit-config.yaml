# The hooks use the tools of the active environment, so they agree with .ci/run: pip install -e '.[lint]'
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^bayes_sslt/
        pass_filenames: false
      - id: import-rules
        name: import layers and circles
        entry: lint-imports
        language: system
        files: ^bayes_sslt/
        pass_filenames: false
      - id: saved-files
        name: files saved by a release stay as they are
        entry: git diff --cached --exit-code --name-only --diff-filter=MD -- tests/saved
        language: system
        always_run: true
        pass_filenames: false
