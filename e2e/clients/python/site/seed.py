"""Makes the site's tables, with a device that has a user and one that has none."""

import sys
import uuid

import manage
from django.apps import apps

user, device, public_key = sys.argv[1:]
manage.execute_from_command_line(["manage.py", "migrate", "--run-syncdb"])
sessions = apps.get_model("dreiattest", "DeviceSession").objects
for user_id, session_id in [(user, device), (None, uuid.uuid4())]:
    session = sessions.create(user_id=user_id, session_id=session_id)
    session.nonce_set.create(value="unused")
    session.key_set.create(driver="google_play_integrity_api", public_key=public_key)
