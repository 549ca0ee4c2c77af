"""Signs with http-message-signatures, and has it verify our signer."""

import base64
import hashlib
import json
import sys
from pathlib import Path

import requests
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from http_message_signatures import (
    HTTPMessageSigner,
    HTTPMessageVerifier,
    HTTPSignatureKeyResolver,
    algorithms,
)

api, folder, ours = sys.argv[1:]
ALGORITHMS = {
    "billing": algorithms.HMAC_SHA256,
    "ed25519": algorithms.ED25519,
    "p256": algorithms.ECDSA_P256_SHA256,
}


class Keys(HTTPSignatureKeyResolver):
    def resolve_private_key(self, key_id):
        data = Path(folder, f"{key_id}.key").read_bytes()
        return data if key_id == "billing" else load_pem_private_key(data, None)

    def resolve_public_key(self, key_id):
        return self.resolve_private_key(key_id).public_key()


for client, algorithm in ALGORITHMS.items():
    digest = base64.b64encode(hashlib.sha256(b"\xff").digest()).decode()
    headers = {"Content-Digest": f"sha-256=:{digest}:"}
    request = requests.Request("PUT", f"{api}/é?a=b", headers, data=b"\xff").prepare()
    HTTPMessageSigner(signature_algorithm=algorithm, key_resolver=Keys()).sign(
        request,
        key_id=client,
        use_existing_digest=True,
        covered_component_ids=("@method", "@target-uri", "content-digest"),
    )
    session = requests.Session()
    assert session.send(request).headers["echo-x-countersign-client"] == client
    assert session.send(request).headers["x-countersign-reason"] == "replay"

for signed in json.loads(ours):
    headers = {field["Name"]: field["Value"] for field in signed["headers"]}
    request = requests.Request("POST", signed["url"], headers, data=b"{}").prepare()
    verifier = HTTPMessageVerifier(
        signature_algorithm=ALGORITHMS[signed["key"]], key_resolver=Keys()
    )
    (result,) = verifier.verify(request)
    assert '"content-digest"' in result.covered_components
