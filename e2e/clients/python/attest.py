"""Has pyattest and countersign judge the same attestations.

Without an argument it prints pyattest's test root.
"""

import asyncio
import base64
import hashlib
import sys
from pathlib import Path
from unittest.mock import patch

import pyattest
import requests
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from pyattest.attestation import Attestation
from pyattest.configs.apple import AppleConfig
from pyattest.exceptions import PyAttestException
from pyattest.testutils.factories.attestation import apple

root = (Path(pyattest.__file__).parent / "testutils/fixtures/root_cert.pem").read_text()
if len(sys.argv) == 1:
    print(root)
    sys.exit()

UID = "alice;0410183d-2b21-44ce-8d69-b25754bee8d0"
PRODUCTION = b"appattest" + bytes(7)

# The challenge covers the key's ID, so the factory must be given its key.
key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
public = key.public_key().public_bytes(
    serialization.Encoding.DER, serialization.PublicFormat.PKCS1
)


def judge(route, key_id=None, **changes):
    key_id = key_id or hashlib.sha256(public).digest()
    key_text = base64.b64encode(key_id).decode()
    base, headers = f"{sys.argv[1]}/{route}/dreiattest", {"Dreiattest-Uid": UID}
    nonce = requests.get(f"{base}/nonce", headers=headers).json()
    challenge = (UID + key_text + nonce).encode()
    with patch.object(apple.rsa, "generate_private_key", return_value=key):
        raw, _ = apple.get(**{"app_id": "TEAM.app", "nonce": challenge, **changes})

    trusted = None if route == "apple" else root.encode()
    config = AppleConfig(key_id, "TEAM.app", route == "production", trusted)
    try:
        asyncio.run(Attestation(raw, challenge, config).verify())
        theirs = True
    except PyAttestException:
        theirs = False

    attestation = base64.b64encode(raw).decode()
    response = requests.post(
        f"{base}/key",
        headers={**headers, "Dreiattest-Nonce": nonce},
        json={"driver": "apple", "key_id": key_text, "attestation": attestation},
    )
    assert response.status_code in (200, 403), response.text
    return theirs, response.ok


for valid, route, changes in [
    (True, "development", {}),
    (True, "development", {"aaguid": PRODUCTION}),
    (True, "production", {"aaguid": PRODUCTION}),
    (False, "production", {}),
    (False, "apple", {}),
    (False, "development", {"aaguid": b"somethingunknown"}),
    (False, "development", {"app_id": "TEAM.other"}),
    (False, "development", {"nonce": b"another"}),
    (False, "development", {"counter": 1}),
    (False, "development", {"wrong_public_key": True}),
    (False, "development", {"key_id": bytes(32)}),
]:
    verdicts = judge(route, **changes)
    assert verdicts == (valid, valid), (route, changes, verdicts)
