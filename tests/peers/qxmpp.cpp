// An OMEMO 2 device on QXmpp, with automatic trust management: driver JID PASSWORD PORT CA_FILE.
// `.ci/install` builds it. It prints `READY KEY_ID` once it is published, and a line for each command:
//
//   send JID TEXT          SENT ID
//   correct JID ID TEXT    SENT ID
//   trust JID KEY_ID       DECIDED; likewise distrust
//   scan URI               DECIDED
//   uri                    URI URI, for its own key
//   level JID KEY_ID       LEVEL authenticated, distrusted or other
//   file JID PATH METHOD   FILE 0 once it is sent, by `socks` or `ibb`
//   inbox PATH             INBOX and its full address; then FILE 0 for each file that it saves there
//
// What QXmpp makes of each encrypted message is printed as `MESSAGE JSON`. Key ids are hexadecimal.

#include <QCoreApplication>
#include <QFile>
#include <QJsonDocument>
#include <QJsonObject>
#include <QNetworkProxy>
#include <QSocketNotifier>
#include <QSslCertificate>
#include <QUuid>
#include <QXmppAtmManager.h>
#include <QXmppAtmTrustMemoryStorage.h>
#include <QXmppCarbonManagerV2.h>
#include <QXmppClient.h>
#include <QXmppE2eeMetadata.h>
#include <QXmppMessage.h>
#include <QXmppMessageReaction.h>
#include <QXmppOmemoManager.h>
#include <QXmppOmemoMemoryStorage.h>
#include <QXmppPubSubManager.h>
#include <QXmppTask.h>
#include <QXmppTransferManager.h>
#include <QXmppUri.h>
#include <iostream>

namespace {

const QString OMEMO = "urn:xmpp:omemo:2";

void print(const QString &line) { std::cout << line.toStdString() << std::endl; }

void report(const QXmppMessage &message) {
    if (!message.e2eeMetadata()) return;
    const auto reaction = message.reaction().value_or(QXmppMessageReaction());
    const QJsonObject fields{
        {"body", message.body()},
        {"replaces", message.replaceId()},
        {"reacts_to", reaction.messageId()},
        {"emojis", reaction.emojis().join("")},
    };
    print("MESSAGE " + QJsonDocument(fields).toJson(QJsonDocument::Compact));
}

struct Device {
    QXmppOmemoMemoryStorage keys;
    QXmppAtmTrustMemoryStorage decisions;
    QXmppClient client;
    QXmppAtmManager *trust;
    QXmppOmemoManager *omemo;
    QXmppTransferManager *transfers = nullptr;

    Device() {
        client.addNewExtension<QXmppPubSubManager>();
        client.addNewExtension<QXmppCarbonManagerV2>();
        trust = client.addNewExtension<QXmppAtmManager>(&decisions);
        omemo = client.addNewExtension<QXmppOmemoManager>(&keys);
        omemo->setSecurityPolicy(QXmpp::Toakafa);
        client.setEncryptionExtension(omemo);
        client.logger()->setLoggingType(QXmppLogger::SignalLogging);
        QObject::connect(client.logger(), &QXmppLogger::message, [](auto, const QString &text) {
            std::cerr << text.left(600).toStdString() << std::endl;
        });
        QObject::connect(&client, &QXmppClient::messageReceived, report);
        QObject::connect(&client, &QXmppClient::connected, [this] { publish(); });
    }

    void publish() {
        omemo->setUp().then(&client, [this](bool is_set_up) {
            if (!is_set_up) qFatal("cannot set OMEMO up");
            omemo->ownKey().then(&client, [](QByteArray key) { print("READY " + key.toHex()); });
        });
    }

    void obey(const QStringList &words) {
        const auto verb = words.value(0), to = words.value(1);
        const auto key = QByteArray::fromHex(words.value(2).toLatin1());
        if (verb == "send") send(to, words.mid(2).join(' '), {});
        else if (verb == "correct") send(to, words.mid(3).join(' '), words.value(2));
        else if (verb == "trust") decide(to, {key}, {});
        else if (verb == "distrust") decide(to, {}, {key});
        else if (verb == "scan") scan(words.value(1));
        else if (verb == "uri") show_uri();
        else if (verb == "level") show_level(to, key);
        else if (verb == "inbox") open_inbox(words.value(1));
        else if (verb == "file") send_file(to, words.value(2), words.value(3) == "ibb");
        else qFatal("unknown command");
    }

    // From here on it listens on every interface.
    void open_inbox(const QString &path) {
        transfers = client.addNewExtension<QXmppTransferManager>();
        transfers->setProxy("proxy.localhost");
        transfers->setProxyOnly(true);
        QObject::connect(transfers, &QXmppTransferManager::fileReceived, [=, this](QXmppTransferJob *job) {
            auto *file = new QFile(path, job);
            file->open(QIODevice::WriteOnly | QIODevice::Unbuffered);
            watch(job)->accept(file);
        });
        print("INBOX " + client.configuration().jid());
    }

    void send_file(const QString &to, const QString &path, bool is_in_band) {
        transfers->setSupportedMethods(is_in_band ? QXmppTransferJob::InBandMethod
                                                  : QXmppTransferJob::SocksMethod);
        watch(transfers->sendFile(to, path));
    }

    QXmppTransferJob *watch(QXmppTransferJob *job) {
        QObject::connect(job, &QXmppTransferJob::finished, [=, this] {
            transfers->setSupportedMethods(QXmppTransferJob::AnyMethod);
            print("FILE " + QString::number(job->error()));
        });
        return job;
    }

    // Without a presence subscription, it hears of no device unless it asks.
    template <typename Then> void meet(const QString &account, Then then) {
        const QStringList both = QSet{account, client.configuration().jidBare()}.values();
        omemo->requestDeviceLists(both).then(&client, [then](auto) { then(); });
    }

    void send(const QString &to, const QString &text, const QString &replaced) {
        meet(to, [=, this] {
            const auto id = QUuid::createUuid().toString(QUuid::Id128);
            QXmppMessage message({}, to, text);
            message.setId(id);
            message.setReplaceId(replaced);
            client.sendSensitive(std::move(message)).then(&client, [id](QXmpp::SendResult result) {
                const auto *error = std::get_if<QXmppError>(&result);
                if (error) qFatal("cannot send: %s", qPrintable(error->description));
                print("SENT " + id);
            });
        });
    }

    void decide(const QString &owner, QList<QByteArray> trusted, QList<QByteArray> distrusted) {
        meet(owner, [=, this] {
            trust->makeTrustDecisions(OMEMO, owner, trusted, distrusted).then(&client, [] {
                print("DECIDED");
            });
        });
    }

    void scan(const QString &text) {
        const auto uri = std::get<QXmppUri>(QXmppUri::fromString(text));
        const auto query = std::any_cast<QXmpp::Uri::TrustMessage>(uri.query());
        const auto bytes = [](const QList<QString> &ids) {
            QList<QByteArray> all;
            for (const auto &id : ids) all.append(QByteArray::fromHex(id.toLatin1()));
            return all;
        };
        decide(uri.jid(), bytes(query.trustKeyIds), bytes(query.distrustKeyIds));
    }

    void show_uri() {
        omemo->ownKey().then(&client, [this](QByteArray key) {
            QXmppUri uri;
            uri.setJid(client.configuration().jidBare());
            uri.setQuery(QXmpp::Uri::TrustMessage{OMEMO, {key.toHex()}, {}});
            print("URI " + uri.toString());
        });
    }

    void show_level(const QString &owner, const QByteArray &key) {
        omemo->trustLevel(owner, key).then(&client, [](QXmpp::TrustLevel level) {
            print(level == QXmpp::TrustLevel::Authenticated        ? "LEVEL authenticated"
                  : level == QXmpp::TrustLevel::ManuallyDistrusted ? "LEVEL distrusted"
                                                                   : "LEVEL other");
        });
    }
};

}  // namespace

int main(int argc, char **argv) {
    QCoreApplication application(argc, argv);
    const auto arguments = application.arguments();
    Device device;

    // Commands come one at a time, so none is left waiting in the buffer.
    QSocketNotifier input(0, QSocketNotifier::Read);
    QObject::connect(&input, &QSocketNotifier::activated, [&] {
        std::string line;
        if (!std::getline(std::cin, line)) return application.quit();
        device.obey(QString::fromStdString(line).split(' '));
    });

    QXmppConfiguration configuration;
    configuration.setJid(arguments.value(1));
    configuration.setResource(QUuid::createUuid().toString(QUuid::Id128));
    configuration.setPassword(arguments.value(2));
    configuration.setHost("127.0.0.1");
    configuration.setPort(arguments.value(3).toInt());
    configuration.setCaCertificates(QSslCertificate::fromPath(arguments.value(4)));
    configuration.setNetworkProxy(QNetworkProxy::NoProxy);
    device.client.connectToServer(configuration);
    return application.exec();
}
