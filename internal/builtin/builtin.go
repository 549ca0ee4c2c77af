// Package builtin lists the schemes that come with countersign.
package builtin

import (
	"github.com/countersign/countersign/internal/kit"
	"github.com/countersign/countersign/schemes"
	"github.com/countersign/countersign/schemes/dpop"
	"github.com/countersign/countersign/schemes/dreiattest"
	"github.com/countersign/countersign/schemes/httpsig"
	"github.com/countersign/countersign/schemes/libp2p"
	"github.com/countersign/countersign/schemes/requestid"
	"github.com/countersign/countersign/schemes/webhook"
)

// Types returns the built-in schemes. The first is the commands' default.
func Types() []schemes.Type {
	return []schemes.Type{
		requestid.Type(),
		dpop.Type(),
		libp2p.Type(),
		dreiattest.Type(),
		httpsig.Type(),
		webhook.Type(),
	}
}

// Kits returns the same schemes, as the commands use them.
func Kits() (kits []kit.Kit) {
	for _, t := range Types() {
		kits = append(kits, t.(kit.Kit))
	}
	return kits
}
