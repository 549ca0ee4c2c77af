"""A Django site with the tables of django-dreiattest, in the file $SITE_DB."""

import os

from django.conf import settings
from django.core.management import execute_from_command_line

database = {"ENGINE": "django.db.backends.sqlite3", "NAME": os.environ["SITE_DB"]}
settings.configure(
    INSTALLED_APPS=["dreiattest"],
    DATABASES={"default": database},
    DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
)

if __name__ == "__main__":
    execute_from_command_line()
