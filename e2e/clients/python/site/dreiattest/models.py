"""The columns that a dump of django-dreiattest has."""

from django.db import models


class Dated(models.Model):
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        abstract = True


class DeviceSession(Dated):
    session_id = models.UUIDField()
    user_id = models.TextField(null=True)


class OfSession(Dated):
    device_session = models.ForeignKey(DeviceSession, models.CASCADE)

    class Meta:
        abstract = True


class Nonce(OfSession):
    value = models.TextField()


class Key(OfSession):
    driver = models.TextField()
    public_key = models.TextField()
