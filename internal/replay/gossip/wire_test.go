package gossip

import (
	"bytes"
	"encoding/hex"
	"log/slog"
	"reflect"
	"strings"
	"testing"

	"github.com/countersign/countersign/internal/replay"
)

var (
	sample = &message{
		Op: opAsk, From: "a", To: "b", Entries: []entry{{Type: "t", Client: 1, ID: 2, Time: 3, MaxAge: 4, Claim: 5}},
		Verdicts: []verdict{1, 2}, Final: true, Cursor: 6, Length: 7, Listed: true, Joined: true, Hashers: []replay.Hasher{{}},
		Horizons: []horizon{{Type: "t", Client: 8, Time: 9, MaxAge: 10}}, Past: &past{Floor: 11, Since: 12, Forgotten: 13},
	}
	// sampleFrame is written out by RFC 8949, one field to a group.
	sampleFrame = "00000052 ad 0101 026161 036162 04818661740102030405 05420102 06f5 0706 0807 09f5 0af5 " +
		"0b815820" + strings.Repeat("00", 32) + " 0c8184617408090a 0d830b0c0d"
)

// TestFormat1 pins the peer format, which replicas of different releases share.
func TestFormat1(t *testing.T) {
	frame, _ := hex.DecodeString(strings.ReplaceAll(sampleFrame, " ", ""))
	var written bytes.Buffer
	if err := writeMessage(&written, sample); err != nil || !bytes.Equal(written.Bytes(), frame) {
		t.Errorf("wrote %x, %v", written.Bytes(), err)
	}
	if read, err := readMessage(bytes.NewReader(frame)); err != nil || !reflect.DeepEqual(read, sample) {
		t.Errorf("read %+v, %v", read, err)
	}
	if got := score("a", replay.Key{ID: 1}); got != 0x8097ca68b9cc797b {
		t.Errorf("the score is %#x", got)
	}
}

func TestFieldsSinceTheFirstRelease(t *testing.T) {
	m := &message{Timeout: 2, Vouch: true, Behind: true, Members: []string{"a"}, Released: sample.Entries}
	frame, _ := hex.DecodeString(strings.ReplaceAll("00000015 a5 0f02 10f5 11f5 12816161 13818661740102030405", " ", ""))
	var written bytes.Buffer
	if err := writeMessage(&written, m); err != nil || !bytes.Equal(written.Bytes(), frame) {
		t.Errorf("wrote %x, %v", written.Bytes(), err)
	}
}

func TestAnUnknownVerdictRefuses(t *testing.T) {
	if verdict(0).err() == nil || verdict(200).err() == nil || verdictOf(errSilent).err() == nil {
		t.Error("it allows")
	}
}

func TestMessageLimits(t *testing.T) {
	var long bytes.Buffer
	if err := writeMessage(&long, &message{Entries: make([]entry, maxBatch+1)}); err != nil {
		t.Fatal(err)
	}
	for _, frame := range [][]byte{long.Bytes(), {0x00, 0x20, 0x00, 0x01}} {
		if _, err := readMessage(bytes.NewReader(frame)); err == nil || !strings.Contains(err.Error(), "max number") && !strings.Contains(err.Error(), "limit") {
			t.Errorf("got %v", err)
		}
	}
}

func FuzzMessage(f *testing.F) {
	var seed bytes.Buffer
	_ = writeMessage(&seed, sample)
	f.Add(seed.Bytes())
	f.Fuzz(func(t *testing.T, frame []byte) {
		m, err := readMessage(bytes.NewReader(frame))
		if err != nil {
			return
		}
		s := &Store{host: thisHost{}, table: replay.NewTable(replay.Options{Capacity: 2, RefuseWhenFull: true}, slog.New(slog.DiscardHandler))}
		if s.absorb(m); s.table.Len() > 4 {
			t.Fatal("the table outgrew its capacity")
		}
	})
}
