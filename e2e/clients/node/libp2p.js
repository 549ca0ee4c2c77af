import assert from "node:assert/strict";
import { generateKeyPair } from "@libp2p/crypto/keys";
import { ClientInitiatedHandshake, ServerInitiatedHandshake } from "@libp2p/http-peer-id-auth";
import { peerIdFromPrivateKey } from "@libp2p/peer-id";

const [api, server] = process.argv.slice(2);
const call = async (authorization) => (await fetch(api, { headers: authorization ? { authorization } : {} })).headers;

// Its ECDSA keys are not in the PKIX form that libp2p specifies.
const nonstandard = new ClientInitiatedHandshake(await generateKeyPair("ECDSA"), new URL(api).host);
assert.equal((await call(nonstandard.getChallenge())).get("x-countersign-reason"), "malformed");

for (const type of ["Ed25519", "secp256k1", "RSA"]) {
  const key = await generateKeyPair(type);
  for (const Handshake of [ClientInitiatedHandshake, ServerInitiatedHandshake]) {
    const handshake = new Handshake(key, new URL(api).host);
    const challenge = (await call(handshake.getChallenge?.())).get("www-authenticate");
    const signed = await (handshake.verifyServer?.(challenge) ?? handshake.answerServerChallenge(challenge));
    const answer = await call(signed);
    assert.equal(answer.get("x-countersign-reason"), null, `${type}, ${Handshake.name}`);
    const bearer = await handshake.decodeBearerToken(answer.get("authentication-info"));
    assert.equal(handshake.serverId.toString(), server);
    for (const replica of [1, 2]) {
      assert.equal((await call(bearer)).get("echo-x-countersign-client"), peerIdFromPrivateKey(key).toString(), `replica ${replica}`);
    }
    for (const replica of [1, 2]) {
      assert.equal((await call(signed)).get("x-countersign-reason"), "replay", `replica ${replica}`);
    }
  }
}
