package authz

import (
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/structpb"
)

// dynamicMetadata is an encoded Struct of strings. As a map, which protobuf
// marshals by reflection, it was the largest part of a response's cost.
type dynamicMetadata []byte

func (m dynamicMetadata) with(key, value string) dynamicMetadata {
	const entryField, keyField, valueField, stringField = 1, 1, 2, 3
	valueSize := 1 + protowire.SizeBytes(len(value))
	entrySize := 2 + protowire.SizeBytes(len(key)) + protowire.SizeBytes(valueSize)
	m = protowire.AppendVarint(protowire.AppendTag(m, entryField, protowire.BytesType), uint64(entrySize))
	m = protowire.AppendString(protowire.AppendTag(m, keyField, protowire.BytesType), key)
	m = protowire.AppendVarint(protowire.AppendTag(m, valueField, protowire.BytesType), uint64(valueSize))
	return protowire.AppendString(protowire.AppendTag(m, stringField, protowire.BytesType), value)
}

// message returns a Struct that is marshalled as m.
func (m dynamicMetadata) message() *structpb.Struct {
	s := new(structpb.Struct)
	s.ProtoReflect().SetUnknown([]byte(m))
	return s
}
