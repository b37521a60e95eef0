"""Has Django migrate its stock applications and search in its admin. The arguments are the host and the port."""
import sys

import django
from django.conf import settings

contrib = ["admin", "auth", "contenttypes", "sessions", "messages", "sites", "flatpages", "redirects"]
settings.configure(
    SECRET_KEY="test", SITE_ID=1, ROOT_URLCONF=__name__, ALLOWED_HOSTS=["testserver"], STATIC_URL="/static/", USE_TZ=True, TIME_ZONE="UTC",
    DATABASES={"default": {"ENGINE": "django.db.backends.mysql", "NAME": "django", "USER": "root", "HOST": sys.argv[1], "PORT": sys.argv[2]}},
    INSTALLED_APPS=["django.contrib." + name for name in contrib],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.messages.middleware.MessageMiddleware",
    ],
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True, "OPTIONS": {"context_processors": [
        "django.template.context_processors.request",
        "django.contrib.auth.context_processors.auth",
        "django.contrib.messages.context_processors.messages",
    ]}}],
)
django.setup()

from django.contrib import admin
from django.contrib.auth.models import Group, User
from django.core.management import call_command
from django.test import Client
from django.urls import path

urlpatterns = [path("admin/", admin.site.urls)]

call_command("migrate", verbosity=0)
call_command("migrate", verbosity=0)
client = Client()
client.force_login(User.objects.create_superuser("boss"))
editors = Group.objects.create(name="editors")
for name in ["Ann_Lee", "annxlee", "Zoë"]:
    User.objects.create_user(name).groups.add(editors)


def search(words):
    page = client.get("/admin/auth/user/", {"q": words})
    print(words, page.status_code, *[user.username for user in page.context_data["cl"].result_list])


for words in ["ANN", "n_l", "zoe", "%"]:
    search(words)
print("delete", client.post(f"/admin/auth/user/{User.objects.get(username='annxlee').pk}/delete/", {"post": "yes"}).status_code, editors.user_set.count())
print("index", client.get("/admin/").status_code)
