"""``python -m rmst_aug.validation`` prints the qualification report, and fails if a check does."""

import sys

from rmst_aug.validation import qualify


def main() -> int:
    result = qualify()
    if hasattr(sys.stdout, "reconfigure"):  # a console may lack some of the report's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    print(result.report())
    return 0 if result.passed else 1


if __name__ == "__main__":
    sys.exit(main())
