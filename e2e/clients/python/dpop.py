"""Gets a bound token with requests-oauth2client, and calls the API."""

import sys

import requests
from requests_oauth2client import OAuth2Client

issuer, api = sys.argv[1:]
client = OAuth2Client(f"{issuer}/token", ("app", "secret"), testing=True)

for path in ("totp", "jwt"):
    token = client.client_credentials(scope="read", resource="urn:api", dpop=True)
    response = requests.post(f"{api}/{path}/a?b=c", data=b"body", auth=token)
    assert response.status_code == 200, response.headers
    assert response.headers["echo-x-countersign-client"] == "app"
    assert token.dpop_key.rs_nonce
    response.request.hooks["response"].clear()  # it takes any 401 for a challenge
    replayed = requests.Session().send(response.request)
    assert replayed.headers["x-countersign-reason"] == "replay"
