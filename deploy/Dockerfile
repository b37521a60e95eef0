# From the root of the repository: docker build -f deploy/Dockerfile -t kivi .
FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /kivi ./cmd/kivi

FROM alpine:3
RUN adduser -S -D -H -u 7420 kivi && install -d -o kivi -m 700 /data
COPY --from=build /kivi /usr/local/bin/kivi
USER 7420
VOLUME /data
EXPOSE 7420 7421
ENTRYPOINT ["kivi"]
CMD ["--help"]
