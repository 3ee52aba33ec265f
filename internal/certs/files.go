package certs

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/textfile"
)

// A File is a path, and the option that gave it, which errors name.
type File struct{ Option, Path string }

func (f File) blame(err error) error { return fmt.Errorf("%s %q: %w", f.Option, f.Path, err) }

var errNoKey = errors.New("holds no PEM private key")

// ReadKeyPair reads a certificate with its intermediates, and its key.
func ReadKeyPair(chainFile, keyFile File, format config.KeyFormat) (tls.Certificate, error) {
	chain, err := readCertificates(chainFile.Path)
	if err != nil {
		return tls.Certificate{}, chainFile.blame(err)
	}
	key, err := readKey(keyFile.Path, format)
	if err != nil {
		return tls.Certificate{}, keyFile.blame(err)
	}
	// X509KeyPair only has to match the key here, and it may refuse a negative serial number.
	leaf := &pem.Block{Type: "CERTIFICATE", Bytes: withPositiveSerial(chain[0].Raw)}
	pair, err := tls.X509KeyPair(pem.EncodeToMemory(leaf), pem.EncodeToMemory(key))
	if err != nil {
		return tls.Certificate{}, keyFile.blame(err)
	}
	pair.Leaf, pair.Certificate = chain[0].Certificate, nil
	for _, link := range chain {
		pair.Certificate = append(pair.Certificate, link.Raw)
	}
	return pair, nil
}

func readKey(path string, format config.KeyFormat) (*pem.Block, error) {
	if format == config.KeyDER {
		der, err := textfile.ReadBytes(path)
		return &pem.Block{Type: "PRIVATE KEY", Bytes: der}, err
	}
	blocks, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers["DEK-Info"] != "" {
			return nil, errors.New("the key has a passphrase; remove it with openssl pkey")
		}
		if strings.HasSuffix(block.Type, "PRIVATE KEY") {
			return block, nil
		}
	}
	return nil, errNoKey
}

func readCertificates(path string) ([]certificate, error) {
	blocks, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	var certificates []certificate
	for _, block := range blocks {
		var parsed certificate
		switch block.Type {
		case "CERTIFICATE", "X509 CERTIFICATE":
			parsed.Certificate, err = parseCertificate(block.Bytes)
		case "TRUSTED CERTIFICATE":
			parsed, err = parseTrustedCertificate(block.Bytes)
		default:
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("certificate %d: %w", len(certificates)+1, err)
		}
		certificates = append(certificates, parsed)
	}
	if len(certificates) == 0 {
		return nil, errors.New("holds no PEM certificate")
	}
	return certificates, nil
}

const pemBegin = "-----BEGIN"

// readPEM refuses a damaged block, which pem.Decode would skip: a file caught
// half-written must not replace a whole one.
func readPEM(path string) ([]*pem.Block, error) {
	content, err := textfile.ReadBytes(path)
	if err != nil {
		return nil, err
	}
	lines, err := textfile.Lines(content)
	if errors.Is(err, textfile.ErrNUL) {
		// PEM is ASCII, so padding and the high bytes of unmarked UTF-16 can go.
		lines, err = textfile.Lines(bytes.Map(keepASCII, content))
	}
	if err != nil {
		return nil, err
	}
	var text []byte
	for _, line := range lines {
		// cat joins a file without a last line end to the next, and pasted text is indented.
		line = strings.Replace(strings.ReplaceAll(line, "\uFEFF", ""), "-----"+pemBegin, "-----\n"+pemBegin, 1)
		text = append(append(text, strings.TrimSpace(line)...), '\n')
	}
	var blocks []*pem.Block
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	if len(blocks) != bytes.Count(text, []byte(pemBegin)) {
		return nil, errors.New("a PEM block is damaged or cut short")
	}
	return blocks, nil
}

func keepASCII(r rune) rune {
	if r == 0 || r > unicode.MaxASCII {
		return -1
	}
	return r
}
